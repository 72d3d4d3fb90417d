"""What each step of a plan does to the column, scan by scan."""
