"""quimb's networks, also of symmray's arrays."""
