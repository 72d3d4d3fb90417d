"""Purity control: the layer above the temperature loops. docs/purity-control.md has the method."""
