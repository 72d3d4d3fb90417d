"""The level against the flows and the heat."""
