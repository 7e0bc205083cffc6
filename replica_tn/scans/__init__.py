"""Grids of ensemble points, and the files that they resume from."""
