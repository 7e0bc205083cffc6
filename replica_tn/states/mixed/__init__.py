"""Density matrices, dense or as an MPO."""
