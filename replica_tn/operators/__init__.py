"""Boundary layer: the operators whose averages are asked for."""
