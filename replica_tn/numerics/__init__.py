"""Arithmetic beyond float64 (balls, separate exponents, polynomial matrices), and MPOs as arrays."""
