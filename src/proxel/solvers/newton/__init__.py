"""Proximal Newton steps for linear models: one loop, and the parts that it is made of."""
