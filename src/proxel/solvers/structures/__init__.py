"""Penalties as Newton's method sees them: each kind minimises a quadratic plus itself."""

from proxel.solvers.structures import nets  # noqa: F401  (it registers itself)
from proxel.solvers.structures.base import Curvature, LocalModel, Structure, structure_of

__all__ = ["Curvature", "LocalModel", "Structure", "structure_of"]
