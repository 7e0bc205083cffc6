"""States on disk: one reader per format. No reader runs code that a file names."""
