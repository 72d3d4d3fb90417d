"""Control loops, interlocks, alarms and purity control, as calculations without I/O."""
