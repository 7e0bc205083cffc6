"""The search for a Gaussian unitary under which a state needs only a small MPS."""
