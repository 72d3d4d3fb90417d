"""Offline analysis: minimum energy, optimal operation, sensor selection and tray design."""
