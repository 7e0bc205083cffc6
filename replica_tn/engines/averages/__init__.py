"""Averaged copies of a state, and their traces with boundary operators, in ball arithmetic."""
