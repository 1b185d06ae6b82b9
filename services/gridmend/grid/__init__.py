"""The network: its file format, zones, reduction and power flow."""
