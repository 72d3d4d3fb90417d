"""The scan, and the one door for commands."""
