"""The static soft sensor, a regression that serves when the filter cannot."""
