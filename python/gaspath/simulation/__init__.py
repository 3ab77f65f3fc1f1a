"""The built-in engine in use: fleets, transients, their faults, and the plant."""
