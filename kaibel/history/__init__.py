"""The database, and run files in and out."""
