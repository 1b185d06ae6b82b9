"""What each service decides, as pure functions of a district's state and the time."""
