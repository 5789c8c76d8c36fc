"""The accelerated proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import Solver
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.solvers.momentum import Momentum
from proxel.tolerances import TINY


@dataclass(frozen=True)
class FISTA(Solver):
    """The accelerated proximal gradient method, for a smooth convex function plus any penalty.

    This is the method of [1]_ with backtracking, a step size that can grow again, and the gradient
    restart of [2]_. It takes about one prox for each gradient, which suits a costly prox.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"fista"``.

    References
    ----------
    .. [1] A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear
       inverse problems", 2009.
    .. [2] B. O'Donoghue and E. Candès, "Adaptive restart for accelerated gradient schemes", 2015.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.FISTA())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    name = "fista"
    needs = Capability.SUM, Capability.GRADIENT

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        point = start
        momentum = Momentum(start)
        smoothness = estimate_smoothness(start)
        while True:
            origin = momentum.ahead(point, restart=True)
            point, smoothness = backtrack(origin, max(RELAXATION * smoothness, TINY))
            yield point
