"""Entropies of infinite chains, and the bond dimension at which they reach Haar's."""
