"""Sectors by sampling two copies in the Bell basis."""
