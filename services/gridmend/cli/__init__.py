"""The gridmend command."""
