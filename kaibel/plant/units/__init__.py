"""Units: reading values such as "2.5 L/h", and the units in which a rig's tags are shown."""
