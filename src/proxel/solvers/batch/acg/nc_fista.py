"""Liang, Monteiro and Sim's extensions of FISTA to nonconvex problems."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from proxel.checks import check_number, check_optional_constant
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.docstrings import documented
from proxel.solvers.batch.acg.frame import FRAME_OPTIONS, FrameSolver, State, Step
from proxel.solvers.line_search.backtracking import curvature
from proxel.tolerances import TINY


def _unit_step(state: State) -> Step:
    """These methods keep the curvature out of the weights."""
    return Step(state, 1.0)


@documented(FRAME_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class NCFISTA(FrameSolver):
    """NC-FISTA: an extension of FISTA to nonconvex problems.

    It damps the step and the momentum by how far the function is from convex [1]_.

    Parameters
    ----------
    m : float, optional
        The lower curvature, for which ``f + m/2 |x|^2`` is convex. Without it, the largest negative
        curvature seen so far.
    A0 : float, default=5000.0
        The first weight ``A``, which sets how much momentum there is from the start.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"nc-fista"``.

    References
    ----------
    .. [1] J. Liang, R. Monteiro and C.-K. Sim, "A FISTA-type accelerated gradient algorithm for
       solving smooth nonconvex composite optimization problems", 2019.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.NCFISTA(A0=10.0))
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    m: float | None = None
    A0: float = 5000.0
    name = "nc-fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("m", self.m or 0.0)
        check_number("A0", self.A0)

    def run(self, state: State, M: float) -> Iterator[Point]:
        state, m = State(self.A0, state.x, state.y), self.m or 0.0
        while True:
            step, state, M = self.advance(partial(_nc_step, _unit_step(state), m), M)
            yield state.y
            if self.m is None:
                m = min(max(m, -curvature(step.origin, state.y)), M)


def _nc_step(step: Step, m: float, M: float) -> tuple[Step, State]:
    a, length = step.weight, 0.99 / M
    tau = 2 * 1.05 * m * length / a
    y = step.origin.objective.model_step(step.origin, (1 + tau) / length)
    x = ((1 + tau) * step.total * y.x - step.state.total * step.state.y.x) / (a * (tau * a + 1))
    return step, State(step.total, x, y)


@dataclass(frozen=True, kw_only=True)
class AdapNCFISTA(FrameSolver):
    """ADAP-NC-FISTA: `NCFISTA` with a search for both of its curvatures.

    It is for nonconvex problems whose constants are unknown [1]_.

    Parameters
    ----------
    M : float, optional
        The first guess of the Lipschitz constant of the gradient. By default the curvature at the
        start.
    m : float, optional
        The first guess of the lower curvature, for which ``f + m/2 |x|^2`` is convex. By default a
        thousandth of `M`.
    theta : float, default=1.25
        The least factor by which a search shortens the step. It must be above 1.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"adap-nc-fista"``.

    References
    ----------
    .. [1] J. Liang, R. Monteiro and C.-K. Sim, "A FISTA-type accelerated gradient algorithm for
       solving smooth nonconvex composite optimization problems", 2019.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.AdapNCFISTA())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    m: float | None = None
    theta: float = 1.25
    name = "adap-nc-fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("m", self.m)
        if check_number("theta", self.theta) <= 1:
            raise ValueError(f"theta must be above 1; got {self.theta!r}.")

    def run(self, state: State, M: float) -> Iterator[Point]:
        start = state.y
        length = 1 / M
        xi = 2 * (self.m or M / 1000)
        while True:
            step, before = _unit_step(state), length
            a, origin = step.weight, step.origin
            m = max(-curvature(origin, step.mix(start.x)), 0.0)
            while True:
                y = origin.objective.model_step(origin, 1 / length + 2 * xi / a)
                observed = curvature(origin, y, 0.9 / length)
                if length * observed > 0.9:
                    length = min(length / self.theta, max(0.9 / observed, length / 10))
                elif a > 1 and xi * (before - length / a) < m * length / 2 < math.inf:
                    xi *= 2
                else:
                    break
                if length < TINY:
                    raise Stalled
            x = ((a + xi * length) * y.x - (a - 1) * step.state.y.x) / (xi * length + 1)
            state = State(step.total, x, y)
            yield y
