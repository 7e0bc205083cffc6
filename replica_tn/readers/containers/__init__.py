"""Guarded views of file formats."""
