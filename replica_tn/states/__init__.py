"""Input layer: a user's state once it is read, its canonical form and its covariance."""
