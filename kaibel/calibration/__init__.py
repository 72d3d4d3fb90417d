"""Checks a rig's wiring and fits its rig file to recorded runs, for `kaibel calibrate`."""
