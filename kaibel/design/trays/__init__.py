"""Tray-by-tray design and rating of a Petlyuk column for hydrocarbons."""
