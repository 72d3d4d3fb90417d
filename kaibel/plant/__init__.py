"""The description of the column: its rig file, tags, thermodynamics and stage model."""
