"""The process historian: its database, its recorder, and data files in and out."""
