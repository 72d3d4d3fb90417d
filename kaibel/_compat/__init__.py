"""Keeps the names of earlier releases working, each with a `DeprecationWarning`."""
