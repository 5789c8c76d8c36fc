"""The contracts of an inner solver, where users import them."""

from proxel.core.solver import InnerRun, InnerSolver

__all__ = ["InnerRun", "InnerSolver"]

InnerRun.__module__ = InnerSolver.__module__ = "proxel.solvers"
