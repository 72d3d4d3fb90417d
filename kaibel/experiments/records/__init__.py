"""The directory of data and events that each run writes."""
