"""The planner: dispatch rule, local search, MILP and replay."""
