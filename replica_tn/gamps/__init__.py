"""Single Gaussian-augmented MPS, and what only samples of them can give."""
