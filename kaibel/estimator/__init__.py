"""Compositions from temperatures: an extended Kalman filter on the stage model."""
