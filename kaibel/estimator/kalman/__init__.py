"""The Kalman filter: its initialisation, prediction, correction and replay."""
