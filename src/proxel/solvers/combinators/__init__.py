"""Solvers made of others, from which `auto` builds its choice."""
