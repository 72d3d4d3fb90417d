"""A simulated rig with faults, in process or behind Modbus and OPC UA servers."""
