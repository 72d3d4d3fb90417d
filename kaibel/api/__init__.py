"""The service's outside: HTTP, the console, and the OPC UA server for other systems."""
