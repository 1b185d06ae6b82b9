"""What the field reports, the situation that follows from it, and the safety rules."""
