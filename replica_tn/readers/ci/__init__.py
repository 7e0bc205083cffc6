"""Configuration-interaction vectors."""
