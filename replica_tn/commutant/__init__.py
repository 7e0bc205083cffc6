"""Gaussian layer: the pairing automaton, its MPOs, sectors and reference ensembles."""
