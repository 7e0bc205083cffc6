"""What a result shows: one description, from which its table, JSON and picture are made."""
