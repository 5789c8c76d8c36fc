"""Jobs that take the peers minutes."""
