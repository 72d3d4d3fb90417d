"""The simulated column, or a user's own model in its place, and its hazards."""
