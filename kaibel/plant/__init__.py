"""What the column is: rig file, tags, thermodynamics, the stage model and steady states."""
