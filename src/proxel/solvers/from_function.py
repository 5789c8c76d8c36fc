"""A plain Python function as an inner solver."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array, all_finite
from proxel.checks import check_callable
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun, InnerSolver


@dataclass(frozen=True)
class FromFunction(InnerSolver):
    """Your own method, written as a Python function, to run alone or under any accelerator.

    It works with `minimize`, a `FiniteSum` and a `LinearProblem`. An accelerator finds its
    ``kappa`` by watching the first passes. Proxel certifies the points itself, so a wrong function
    fails without a false ``success``.

    Parameters
    ----------
    run_pass : callable
        ``run_pass(x, sub)`` works through the data once, and returns a better point for the
        subproblem ``f + h + kappa/2 |x - centre|^2``. ``x`` is a copy in the form of
        ``Result.x``, which the function may change. ``sub`` has these members:

        - ``kappa`` and ``centre``, which has the form of ``x``. Without an accelerator, ``kappa``
          is zero.
        - ``gradient(x, rows=None)``, the gradient of the smooth part ``f`` alone. With ``rows`` it
          is that of the mean of those terms.
        - ``prox(x, step)``, the proximal map of all the rest: the penalty ``h`` and the term in
          ``kappa``.
        - ``n``, the number of terms or rows, which is 1 in `minimize`.
        - ``rng``, a NumPy generator that follows ``random_state``.
    name : str, default="custom"
        What ``Result.solver`` calls it.

    See Also
    --------
    InnerSolver : The base of a solver that keeps state between passes.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017. Chapter 3 says what an accelerator needs of an inner solver.

    Examples
    --------
    Gradient descent with a fixed step needs thousands of passes on this quadratic.

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> curvatures = np.array([1.0, 0.03, 0.001])
    >>> def fun(x):
    ...     return curvatures @ (x - 1) ** 2 / 2, curvatures * (x - 1)
    >>> def run_pass(x, sub):
    ...     return sub.prox(x - sub.gradient(x), 1.0)
    >>> solver = solvers.QNing(solvers.FromFunction(run_pass))
    >>> result = minimize(fun, np.zeros(3), jac=True, solver=solver)
    >>> result.success, result.nit < 100
    (True, True)
    """

    run_pass: Callable[[Any, "Sub"], Any]
    _: KW_ONLY
    name: str = "custom"

    def __post_init__(self) -> None:
        check_callable("run_pass", self.run_pass)

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        return _Run(self.run_pass, start, rng)


class Sub:
    """The subproblem of one pass, in the user's form. `FromFunction` documents its members."""

    def __init__(self, start: Point, kappa: float, centre: Array, rng: np.random.Generator) -> None:
        self._objective = objective = start.objective
        self._start = start
        self._centre = centre
        self._kappa = kappa
        self.rng = rng
        self.n = objective.terms.count if objective.terms else 1
        self.centre = objective.unpack(centre)

    @property
    def kappa(self) -> float:
        return self._kappa

    def gradient(self, x: Any, rows: ArrayLike | slice | None = None) -> Any:
        objective = self._objective
        flat = objective.pack("The x of sub.gradient", x)
        indices = None if rows is None else self._indices(rows)
        if not all_finite(flat):  # The pass has diverged, and its result will show that.
            return objective.unpack(np.full(len(flat), np.nan))
        if indices is not None and objective.terms:
            objective.passes += len(indices) / self.n
            return objective.unpack(objective.batch_gradient(flat, indices))
        point = self._start if np.array_equal(flat, self._start.x) else objective.at(flat)
        return objective.unpack(point.gradient)

    def _indices(self, rows: ArrayLike | slice) -> Array:
        indices = np.arange(*rows.indices(self.n)) if isinstance(rows, slice) else np.ravel(rows)
        is_listed = indices.size and indices.dtype.kind in "iu"
        if not (is_listed and indices.min() >= 0 and indices.max() < self.n):
            raise ValueError(f"rows must be some integers from 0 to {self.n - 1}; got {rows!r}.")
        return indices

    def prox(self, x: Any, step: float) -> Any:
        if not (np.ndim(step) == 0 and 0 <= step < np.inf):
            raise ValueError(f"The step of sub.prox must be a finite number >= 0; got {step!r}.")
        objective = self._objective
        flat = objective.pack("The x of sub.prox", x)
        shorter = float(step) / (1 + float(step) * self._kappa)
        flat += shorter * self._kappa * (self._centre - flat)
        return objective.unpack(objective.prox(flat, shorter) if all_finite(flat) else flat)


class _Run(InnerRun):
    def __init__(
        self, function: Callable[[Any, Sub], Any], start: Point, rng: np.random.Generator
    ) -> None:
        self._function = function
        self._rng = rng
        self._point = start
        self._kappa = 0.0
        self._centre = start.x

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self._kappa = kappa
        self._centre = centre
        self._point = warm_start()

    def run_pass(self) -> Point:
        objective = self._point.objective
        sub = Sub(self._point, self._kappa, self._centre, self._rng)
        found = self._function(objective.unpack(self._point.x), sub)
        if found is None:
            raise ValueError("run_pass returned None. It must return the new x.")
        self._point = objective.at(objective.pack("The result of run_pass", found))
        return self._point
