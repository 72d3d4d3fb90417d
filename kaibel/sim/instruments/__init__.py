"""The simulated sensors, actuators, funnels and gas chromatograph."""
