"""Proximal point steps solved by SCAR, for problems that may be nonconvex."""

from dataclasses import dataclass
from functools import partial

from proxel.checks import check_optional_constant
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.docstrings import documented
from proxel.solvers.batch.accumulative.ar import ar
from proxel.solvers.batch.accumulative.base import (
    ACCUMULATIVE_OPTIONS,
    RESTARTED_OPTIONS,
    RestartedSolver,
)
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Stages, Steps
from proxel.tolerances import HUGE, TINY


def scar_pm(stages: Stages, y0: Point, epsilon: float, mu: float) -> Steps[tuple[Point, bool]]:
    """Algorithm 7.1 on `f + h + mu |x - y0|^2`. Returns its point and the paper's ERROR."""
    y, term = y0, ProximalTerm(2 * mu, y0.x)
    residual, is_enough = stages.residual(y, term), partial(stages.is_enough, term)
    while True:
        y = yield from ar(stages, y, mu / 10, term, is_enough)
        before, residual = residual, stages.residual(y, term)
        if residual <= epsilon or is_enough(y.x, residual):
            return y, False
        if not residual <= before / 2:
            return y if stages.keeps_rejected else y0, True


def nascar(stages: Stages, x: Point, epsilon: float, lower: float) -> Steps[Point]:
    """Algorithm 7.2. `lower` is the paper's `l`."""
    while TINY < lower < HUGE:
        trial, is_accepted = yield from _round(stages, x, epsilon, lower)
        if stages.residual(trial) <= epsilon:
            return trial
        if not is_accepted:
            lower *= 4
        if is_accepted or (stages.keeps_rejected and trial.fun < x.fun):
            x = stages.shown = trial
    raise Stalled


def nascar_init(stages: Stages, x: Point, epsilon: float, lower: float) -> Steps[Point]:
    """Algorithm 7.3: reduce `lower` until it is shown to be too small, then run Algorithm 7.2."""
    M0 = lower
    while TINY < lower < HUGE:
        trial, is_accepted = yield from _round(stages, x, epsilon, lower)
        if stages.residual(trial) <= epsilon:
            return trial
        if not stages.keeps_rejected:
            stages.M = M0
        elif is_accepted or trial.fun < x.fun:
            x = stages.shown = trial
        if not is_accepted:
            break
        lower /= 4
    return (yield from nascar(stages, x, epsilon, lower))


def _round(stages: Stages, x: Point, epsilon: float, lower: float) -> Steps[tuple[Point, bool]]:
    """A proximal point step from `x`, and whether it passes the test of Algorithms 7.2 and 7.3."""
    x, is_found = yield from stages.attempt(x, lower, partial(_descends, stages, x, lower=lower))
    if is_found:
        return x, True
    trial, error = yield from scar_pm(stages, x, epsilon / 4, lower)
    return trial, not error and _descends(stages, x, trial, lower)


def _descends(stages: Stages, x: Point, trial: Point, lower: float) -> bool:
    """The inequality of Lemma 6.1, which holds if `lower` is large enough."""
    residual, fall = stages.residual(trial), x.fun - trial.fun + x.objective.value_noise(x)
    return residual * residual <= 10 * lower * fall


@documented(ACCUMULATIVE_OPTIONS, RESTARTED_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class NASCAR(RestartedSolver):
    """Proximal point steps solved by `SCAR`, for smooth problems that may be nonconvex.

    It finds a stationary point of an objective that is bounded below. These are Algorithms 7.1 to
    7.3 of [1]_, which need ``O(sqrt(L l) / tol^2)`` gradients without knowing either constant.
    Finding a first guess of ``l`` adds ``O(sqrt(L) log(1 / tol) / tol)``.
    ``Result.details["ar_subproblems"]`` counts the subproblems that were left to `AR`.

    Parameters
    ----------
    lower_curvature : float, optional
        The paper's ``l``, for which ``f + l/2 |x|^2`` is convex. If it is right, this is Algorithm
        6.1. If it is too small, Algorithm 7.2 raises it. Without it, Algorithm 7.3 finds a first
        guess.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"nascar"``.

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
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.NASCAR())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    lower_curvature: float | None = None
    name = "nascar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("lower_curvature", self.lower_curvature)

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        if self.lower_curvature:
            return nascar(stages, start, target, self.lower_curvature)
        return nascar_init(stages, start, target, stages.smoothness)
