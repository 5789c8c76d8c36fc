"""The mean of a user's own functions, which incremental solvers visit a batch at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.checks import check_callable, check_integer
from proxel.core.capabilities import Capability
from proxel.core.problem import Problem, Terms
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.function.objective import FunctionObjective
from proxel.problems.function.oracle import Oracle

_TERMS_AT_ONCE = 4096  # For a full gradient: few calls, and bounded memory in each.


class FiniteSum(Problem):
    """The mean of `n` smooth functions `f_i`, convex or not, plus a penalty.

    A solve succeeds when the norm of a subgradient of the whole is at most `tol`.

    Args:
        fun: `fun(x, indices)` returns the mean of `f_i(x)` over an array of distinct indices, and
            the gradient of that mean.
        x0: The start: an array of any shape, or a tuple of arrays.
        n: How many functions there are.
        penalty: As in `minimize`.
        bounds: As in `minimize`.
        batch_size: How many functions an incremental step uses. By default the root of `n`.
    """

    offers = Problem.offers | {Capability.TERMS}
    terms: Terms

    def __init__(
        self,
        fun: Callable[[Any, Array], tuple[float, Any]],
        x0: Any,
        n: int,
        *,
        penalty: Any = None,
        bounds: Any = None,
        batch_size: int | None = None,
    ) -> None:
        self._fun, self._layout = check_callable("fun", fun), Layout(x0)
        self.terms = Terms.of(
            check_integer("n", n, at_least=1), len(self._layout.start), batch_size
        )
        self._penalty = BlockPenalty(penalty, bounds, self._layout)

    def objective(self, x0: Any, *, by_rows: bool) -> "_SumObjective":
        start = self._layout.first(x0)
        oracle = Oracle(self._fun, (), True, self._layout, start)
        return _SumObjective(self.terms, oracle, self._penalty, self._layout, start)


class _SumObjective(FunctionObjective):
    terms: Terms

    def __init__(
        self, terms: Terms, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array
    ) -> None:
        self.terms = terms
        super().__init__(oracle, penalty, layout, x0)

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        count, length = self.terms.count, max(self.terms.batch_size, _TERMS_AT_ONCE)
        value, gradient = 0.0, np.zeros(len(point.x))
        for first in range(0, count, length):
            indices = np.arange(first, min(first + length, count))
            share = len(indices) / count
            mean, slope = self._value_and_gradient(point.x, indices)
            value, gradient = value + share * mean, gradient + share * slope
        return value, gradient

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        return self._value_and_gradient(x, indices.copy())[1]
