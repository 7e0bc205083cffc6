"""Infinite chains, given by a unit cell."""
