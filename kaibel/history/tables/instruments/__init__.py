"""Instruments' own formats, each turned into the rows of a plain table."""
