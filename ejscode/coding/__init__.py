"""A code, and driving it: in a simulation, or one round at a time."""
