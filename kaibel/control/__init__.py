"""Loops, tuning, interlocks and alarms. Readings and time go in, outputs come out; no I/O."""
