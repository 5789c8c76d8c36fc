"""Restarted accumulative regularisation, for strongly convex problems."""

from dataclasses import dataclass

from proxel.arrays import Array
from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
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
from proxel.tolerances import TINY


def scar(stages: Stages, y: Point, epsilon: float, mu: float) -> Steps[Point]:
    """Algorithm 5.1."""
    residual, no_term = stages.residual(y), ProximalTerm(0.0, y.x)

    def has_halved(x: Array, after: float) -> bool:
        return after <= residual / 2

    while residual > epsilon:
        trial, is_found = yield from stages.attempt(
            y, mu, lambda point: has_halved(point.x, stages.residual(point))
        )
        if not is_found:
            trial = yield from ar(stages, trial, mu / 10, no_term, has_halved)
        after = stages.residual(trial)
        if not (is_accepted := has_halved(trial.x, after)):
            mu /= 4
        if is_accepted or (stages.keeps_rejected and after < residual):
            y = trial
            residual = after
            stages.shown = trial
        if mu < TINY:
            raise Stalled
    return y


@documented(ACCUMULATIVE_OPTIONS, RESTARTED_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class SCAR(RestartedSolver):
    """Restarted accumulative regularisation, for strongly convex problems.

    Each run of `AR` must halve the gradient, or else the guess of the strong convexity is lowered.
    This is Algorithm 5.1 of [1]_, which needs ``O(sqrt(L / mu) log(1 / tol))`` gradients.
    ``Result.details["ar_subproblems"]`` counts the subproblems that were left to `AR`.

    Parameters
    ----------
    mu : float, optional
        The first guess of the strong convexity. By default `L`, or the curvature at the start.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"scar"``.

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
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.SCAR())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    mu: float | None = None
    name = "scar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("mu", self.mu)

    needs = Capability.SUM, Capability.GRADIENT, Capability.CONVEXITY

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        return scar(stages, start, target, self.mu or stages.smoothness)
