"""Checks the safety rules against a small world that knows the truth. See docs/checking.md."""
