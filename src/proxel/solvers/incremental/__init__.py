"""Solvers that visit one sample at a time."""
