"""Purity control: model predictive control above the temperature loops."""
