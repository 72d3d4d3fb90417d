"""Plans, their runner, and the records and reports of their runs."""
