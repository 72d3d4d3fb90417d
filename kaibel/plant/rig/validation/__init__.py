"""The checks that span several tables of the rig file."""
