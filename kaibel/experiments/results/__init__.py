"""A run's results for a paper: one table with a row for each case, and figures."""
