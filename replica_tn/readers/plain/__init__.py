"""Bare arrays, of no library."""
