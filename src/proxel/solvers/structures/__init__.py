"""Penalties as Newton's method sees them: each kind minimises a quadratic plus itself."""

from proxel.solvers.structures import formulas, groups, nets, slope  # noqa: F401  (they register)
from proxel.solvers.structures.base import Curvature, LocalModel, Structure, structure_of

__all__ = ["Curvature", "LocalModel", "Structure", "structure_of"]
