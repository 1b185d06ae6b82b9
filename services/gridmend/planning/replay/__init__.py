"""A bus-by-bus check of a finished plan that shares no logic with the planner."""
