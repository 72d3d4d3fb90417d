"""Pulse-width modulation of the funnels' coils."""
