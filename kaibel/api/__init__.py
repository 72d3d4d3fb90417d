"""The service's interfaces: the HTTP API, the console, and the OPC UA server."""
