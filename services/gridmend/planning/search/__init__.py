"""Simulated annealing over routes, feed forests and manual switching, compiled with Numba."""
