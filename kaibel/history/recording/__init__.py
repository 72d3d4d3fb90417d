"""The path from the scan to the database: batches, the spool on disk and delivery."""
