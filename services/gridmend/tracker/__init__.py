"""The service that validates events and folds them into a district's state."""
