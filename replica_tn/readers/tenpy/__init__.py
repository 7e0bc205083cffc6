"""TeNPy's objects and files."""
