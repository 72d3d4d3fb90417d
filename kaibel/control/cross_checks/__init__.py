"""Checks of each signal against the others, for faults that give a believable reading."""
