"""The estimator on recorded runs: estimation, calibration and validation."""
