"""The tables and keys of the rig file."""
