"""The ``replica-tn`` command line."""
