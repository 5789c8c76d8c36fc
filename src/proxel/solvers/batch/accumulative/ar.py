"""Accumulative regularisation, for convex problems."""

import itertools
import math
from dataclasses import dataclass

from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.docstrings import documented
from proxel.solvers.batch.accumulative.base import ACCUMULATIVE_OPTIONS, AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps


def ar(
    stages: Stages, x: Point, sigma: float, base: ProximalTerm, done: Exit | None = None, S: int = 0
) -> Steps[Point]:
    """Algorithm 4.2 on `f + h + base` or, with `S` subproblems, Algorithm 2.1.

    `done` says what the caller needs, for a subroutine that can leave early.
    """
    term, sigma_before = base, 0.0
    for s in itertools.count(1):
        term = term.plus(sigma - sigma_before, x.x)  # (2)
        x, is_done = yield from stages.subroutine(x, sigma, term, base, done)
        if is_done or (s == S if S else sigma >= stages.backtracking(x, term) + base.weight):
            break
        sigma_before, sigma = sigma, 4 * sigma
    return x


def guess_and_check(stages: Stages, x0: Point, epsilon: float, D: float) -> Steps[Point]:
    """Algorithm 4.3, from the guess `D` of the distance to a solution."""
    while True:
        x = yield from ar(stages, x0, epsilon / (5 * D), ProximalTerm(0.0, x0.x))
        if stages.residual(x) <= epsilon:
            return x
        if stages.keeps_rejected and x.fun < x0.fun:
            x0 = x
        D *= 4


@documented(ACCUMULATIVE_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class AR(AccumulativeSolver):
    """Accumulative regularisation, which makes the gradient of a convex function small.

    It solves a sequence of subproblems with ever stronger proximal terms. The method of [1]_ needs
    ``O(sqrt(L D / tol))`` gradients, which is optimal, without knowing either constant.

    Parameters
    ----------
    D : float, optional
        A bound on the distance from the start to a solution. Without it, guesses are checked and
        raised (Algorithm 4.3). With both `L` and `D`, this is Algorithm 2.1, or 3.1 if there is a
        penalty.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"ar"``.

    References
    ----------
    .. [1] G. Lan, Y. Ouyang and Z. Zhang, "Optimal and parameter-free gradient minimization methods
       for convex and nonconvex optimization".

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.AR())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    D: float | None = None
    name = "ar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("D", self.D)

    needs = Capability.GRADIENT, Capability.CONVEXITY

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        if self.D and stages.is_known:
            extra = 0 if stages.objective.is_smooth else 1  # (10) and (27)
            S = 1 + extra + max(math.ceil(math.log(stages.smoothness * self.D / target, 4)), 0)
            sigma = target / self.D / 4 ** (1 + extra)
            return ar(stages, start, sigma, ProximalTerm(0.0, start.x), S=S)
        D = self.D or 4 * stages.residual(start) / (2 * math.sqrt(2) * stages.smoothness)
        return guess_and_check(stages, start, target, D)
