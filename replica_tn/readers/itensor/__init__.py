"""ITensor's files."""
