"""Readings in and outputs out, behind one small protocol."""
