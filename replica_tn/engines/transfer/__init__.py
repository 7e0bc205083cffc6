"""Products of the random MPS's small transfer matrices."""
