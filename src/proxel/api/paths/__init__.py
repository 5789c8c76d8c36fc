"""Solving a linear problem under a falling penalty."""
