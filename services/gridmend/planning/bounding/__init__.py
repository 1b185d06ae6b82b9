"""A lower bound on a plan's cost that needs no solver, from the limit on how much work the crews can do."""
