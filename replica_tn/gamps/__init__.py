"""Single Gaussian-augmented MPS, and their magic."""
