"""Plotly figures of the design results."""
