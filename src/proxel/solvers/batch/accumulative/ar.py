"""Accumulative regularisation, for convex problems."""

import itertools
import math
from dataclasses import dataclass

from proxel.arrays import norm
from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.docstrings import documented
from proxel.solvers.batch.accumulative.base import ACCUMULATIVE_OPTIONS, AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps, Subproblem
from proxel.tolerances import TINY


def ar(
    stages: Stages,
    x: Point,
    sigma: float,
    base: ProximalTerm,
    done: Exit | None = None,
    S: int = 0,
    warm: Point | None = None,
) -> Steps[Point]:
    """Algorithm 4.2 on `f + h + base` or, with `S` subproblems, Algorithm 2.1.

    `done` says what the caller needs, for a subroutine that can leave early. `warm` is a guess at
    the solution of the first subproblem.
    """
    x0 = x
    term = base
    sigma_before = 0.0
    span = 0.0
    for s in itertools.count(1):
        term = term.plus(sigma - sigma_before, x.x)  # (2)
        subproblem = Subproblem(x, sigma, term, base, span)
        x, is_done = yield from stages.subroutine(subproblem, done, warm)
        if is_done or (s == S if S else sigma >= stages.backtracking(x, sigma, term, stages.M / 2)):
            break
        span = (norm(x.x - x0.x) if s == 1 else span) / 8
        sigma_before = sigma
        sigma = 4 * sigma
        warm = None
    return x


def guess_and_check(stages: Stages, x0: Point, epsilon: float, D: float | None) -> Steps[Point]:
    """Algorithm 4.3. `D` replaces its first guess of the distance to a solution."""
    no_term, x = ProximalTerm(0.0, x0.x), x0
    if D is None:
        M0 = stages.backtracking(x0, 0.0, no_term, stages.M)
        D = 4 * stages.residual(x0) / (2 * math.sqrt(2) * M0)
    while (sigma := epsilon / (5 * D)) > TINY:
        x = yield from ar(stages, x0, sigma, no_term, warm=x)
        if stages.residual(x) <= epsilon:
            return x
        stages.shown, D = x, 4 * D
    raise Stalled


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
        return guess_and_check(stages, start, target, self.D)
