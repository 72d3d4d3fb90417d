"""Recovery from damaged files: keeping the damaged bytes, and reading the whole records."""
