"""The JSON bodies that several routes, and the Python client, share."""
