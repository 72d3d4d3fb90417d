"""The database's tables, and the form in which each kind of record is stored."""
