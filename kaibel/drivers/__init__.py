"""Field I/O: reads sensors and writes outputs, behind one `Driver` protocol."""
