"""Shortcut methods for minimum energy, based on Underwood's equations."""
