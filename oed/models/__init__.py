"""Maps from a field to readings."""
