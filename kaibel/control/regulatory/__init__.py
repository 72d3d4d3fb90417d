"""Regulatory control: the PI loops, their tuning, and the ownership of each output."""
