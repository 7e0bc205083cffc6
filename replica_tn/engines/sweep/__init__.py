"""The tuned sweep of an open MPS: a compiled kernel, and its plain twin."""
