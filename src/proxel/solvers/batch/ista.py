"""The proximal gradient method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun, InnerSolver
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.tolerances import TINY


@dataclass(frozen=True)
class ISTA(InnerSolver):
    """The proximal gradient method, for a smooth function plus any penalty.

    Its step size backtracks and grows again, so it needs no constant. It is slow on ill-conditioned
    problems, where it serves as the inner solver of `Catalyst`, `QNing` or `FourWD`.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"ista"``.

    References
    ----------
    .. [1] A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear
       inverse problems", 2009.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.ISTA())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    name = "ista"
    is_built_in = True

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        return _Run(start)


class _Run(InnerRun):
    def __init__(self, start: Point) -> None:
        self.point = start
        self.kappa = 0.0
        self.centre = start.x
        self.smoothness = estimate_smoothness(start, rounds=3)

    def suggest_kappa(self) -> float:
        return self.smoothness - 2 * self.point.objective.strong_convexity

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.point = warm_start()
        self.kappa = kappa
        self.centre = centre

    def run_pass(self) -> Point:
        # Below kappa, a smaller L barely lengthens the step.
        guess = max(RELAXATION * self.smoothness, 1e-3 * self.kappa, TINY)
        self.point, self.smoothness = backtrack(self.point, guess, self.kappa, self.centre)
        return self.point
