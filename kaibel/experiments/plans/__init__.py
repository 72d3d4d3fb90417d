"""Plans as data: their steps, their parser, and their validation against a rig."""
