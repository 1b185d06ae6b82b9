"""OpenDSS models, read by the OpenDSS engine."""
