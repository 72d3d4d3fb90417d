"""Estimates compositions from temperatures, with a Kalman filter on the stage model."""
