"""Proximal Newton steps for linear models: one loop, and the parts that it is made of."""

from proxel.solvers.newton import joint_blocks  # noqa: F401  (it registers its block)
