"""The mean of a user's own functions, which incremental solvers visit a batch at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from proxel.arrays import Array
from proxel.checks import check_callable, check_choice, check_integer
from proxel.core.capabilities import Capability
from proxel.core.problem import Problem, Terms
from proxel.docstrings import documented
from proxel.penalties import Penalty
from proxel.problems.function.blocks import PENALTY_AND_BOUNDS, BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.judged import JudgedObjective
from proxel.problems.function.layout import VARIABLE, Layout
from proxel.problems.function.oracle import Oracle, layout_for

_TERMS_AT_ONCE = 4096  # For a full gradient: few calls, and bounded memory in each.


@documented(VARIABLE, PENALTY_AND_BOUNDS)
class FiniteSum(Problem):
    """The mean of `n` smooth functions, convex or not, plus a penalty, to pass to `solve`.

    Incremental solvers such as ``"svrg"`` visit the functions a batch at a time. Other solvers,
    ``"auto"`` among them, use full gradients. A solve succeeds when the norm of a subgradient of
    the whole objective is at most its ``tol``, and the curvature promises no decrease that matters.

    Parameters
    ----------
    fun : callable
        ``fun(x, indices)`` returns the mean of the functions that an array of distinct indices
        names. With ``jac=True`` it also returns the gradient of that mean.
    n : int
        How many functions there are.
    jac : True, "jax" or "torch", default=True
        Where the gradient comes from. ``"jax"`` and ``"torch"`` differentiate `fun` with that
        library, as in `minimize`.
    batch_size : int, optional
        How many functions an incremental step uses. The default is the square root of `n`.

    Examples
    --------
    The mean of some points minimises the mean squared distance to them.

    >>> import numpy as np
    >>> from proxel import FiniteSum, solve
    >>> points = np.array([1.0, 2.0, 3.0, 6.0])
    >>> def distances(x, indices):
    ...     misses = x - points[indices]
    ...     return np.mean(misses**2) / 2, misses.mean(keepdims=True)
    >>> solve(FiniteSum(distances, [0.0], 4), "svrg").x.round(3).tolist()
    [3.0]
    """

    offers = Problem.offers | {Capability.TERMS}
    terms: Terms

    def __init__(
        self,
        fun: Callable[[Any, Array], object],
        x0: object,
        n: int,
        *,
        jac: bool | str = True,
        penalty: Penalty | Sequence[Any] | Mapping[Any, Any] | None = None,
        bounds: Bounds | ArrayLike | None = None,
        batch_size: int | None = None,
    ) -> None:
        check_callable("fun", fun)
        self._layout = layout_for(fun, x0, np.zeros(1, int))
        if jac is not True:
            check_choice("jac", jac, ("jax", "torch"))
        self._oracle = Oracle(fun, (), jac, self._layout)
        self.terms = Terms.of(
            check_integer("n", n, at_least=1), len(self._layout.start), batch_size
        )
        self._penalty = BlockPenalty(penalty, bounds, self._layout)

    def objective(self, x0: object, *, by_rows: bool) -> "_SumObjective":
        start = self._layout.first(x0)
        return _SumObjective(self.terms, self._oracle, self._penalty, self._layout, start)


class _SumObjective(JudgedObjective):
    terms: Terms
    _may_be_constant = True  # Some of the terms may be.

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
