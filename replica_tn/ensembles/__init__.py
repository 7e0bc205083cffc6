"""The averaged layer: random MPS, their Weingarten calculus and their limits."""
