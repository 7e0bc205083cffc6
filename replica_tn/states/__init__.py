"""What is twirled: a user's state, from any library or file, as a canonical MPS."""
