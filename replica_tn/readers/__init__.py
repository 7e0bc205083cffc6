"""One module for each library or file format. No reader runs code that a file names."""
