"""Solvers that use whole gradients."""
