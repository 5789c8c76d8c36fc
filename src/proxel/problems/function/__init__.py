"""A user's own function, with a penalty or a constraint."""

from proxel.problems.function.finite_sum import FiniteSum
from proxel.problems.function.problem import FunctionProblem

__all__ = ["FiniteSum", "FunctionProblem"]
