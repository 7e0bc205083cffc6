"""The charges that a state conserves."""
