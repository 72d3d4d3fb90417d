"""`kaibel demo`: a simulated rig with its supervisor and console, in one process."""
