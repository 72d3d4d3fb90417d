"""The OPC UA server by which other systems read our tags and, if allowed, give commands."""
