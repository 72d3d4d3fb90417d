"""Supervisory control, composition estimation and simulation for a Kaibel column."""
