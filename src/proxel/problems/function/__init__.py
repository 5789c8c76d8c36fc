"""A user's own function, with a penalty or a constraint."""

from proxel.problems.function.problem import FunctionProblem

__all__ = ["FunctionProblem"]
