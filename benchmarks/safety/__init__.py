"""The safety campaign: random faults and healthy hours, judged by the simulator's truth."""
