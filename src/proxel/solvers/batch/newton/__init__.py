"""A proximal quasi-Newton method for linear models."""
