"""The supervisor: the scan cycle, its commands, and the service that runs them."""
