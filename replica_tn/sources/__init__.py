"""Input layer: what the engines see of a state or an ensemble, one module for each kind."""
