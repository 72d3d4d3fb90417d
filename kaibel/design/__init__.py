"""Offline analysis: minimum energy, the optimum, the choice of sensors, and column structure."""
