"""A utility's own files: feeder models and tables in, plans out, and the check against AC power flow."""
