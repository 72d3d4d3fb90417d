"""The queue of plans, and the state of each run from its start to its end."""
