"""A diagram as C source and as an FMU, from the same graph and schedule as the simulator."""
