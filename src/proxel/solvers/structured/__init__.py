"""Solvers for one kind of model each, which use its structure."""
