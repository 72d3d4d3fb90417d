"""The OPC UA client, and the certificates and nodes that the servers share with it."""
