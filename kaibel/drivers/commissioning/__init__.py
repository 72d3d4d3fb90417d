"""The read-only checks of a rig's I/O map that `kaibel check` runs."""
