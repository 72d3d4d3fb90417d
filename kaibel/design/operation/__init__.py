"""Optimal operation of a rig, and the selection of its controlled variables."""
