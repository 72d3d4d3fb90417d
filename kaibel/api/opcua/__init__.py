"""The OPC UA server through which other systems read tags and give commands."""
