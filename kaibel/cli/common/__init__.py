"""Options and helper functions that several commands share."""
