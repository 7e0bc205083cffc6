"""Arithmetic beyond float64: balls, polynomial matrices and separate exponents."""
