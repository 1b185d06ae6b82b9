"""Storms, and a field of simulated crews and switchgear."""
