"""How far to go along a step."""
