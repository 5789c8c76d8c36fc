"""Regularised linear models."""

from proxel.problems.linear.objective import LinearObjective
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.problem import LinearProblem

__all__ = ["LinearObjective", "LinearPoint", "LinearProblem"]
