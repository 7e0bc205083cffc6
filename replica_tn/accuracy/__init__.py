"""How far a result may be off: its round-off, and the ladder of ``tolerance``."""
