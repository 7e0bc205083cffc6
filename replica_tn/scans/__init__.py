"""The files that a scan over ensembles resumes from."""
