"""A whole storm on local servers and real service processes."""
