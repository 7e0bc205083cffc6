"""Arithmetic beyond float64 (balls, exponents, polynomial matrices), and MPOs as arrays."""
