"""Input layer: the random MPS, and the Weingarten calculus that averages it."""
