"""Methods that may replace an accelerated step by a plain one, which secures their convergence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from proxel.arrays import squared_norm
from proxel.checks import check_number
from proxel.core.problem import Point
from proxel.docstrings import documented
from proxel.solvers.batch.acg.frame import (
    FRAME_OPTIONS,
    FrameSolver,
    State,
    Step,
    following,
    search,
)
from proxel.solvers.line_search.backtracking import backtrack
from proxel.tolerances import TINY, noise


def _lower(accelerated: Point, plain: Point) -> Point:
    """The choice (23). A tie at rounding level keeps the acceleration."""
    return accelerated if accelerated.fun <= plain.fun + noise(plain.fun) else plain


@dataclass(frozen=True, kw_only=True)
class _APG(FrameSolver):
    def _with_plain_step(self, before: State, after: State, M: float) -> tuple[State, float]:
        if self.M:
            plain = before.y.objective.model_step(before.y, M / 0.99)
        else:
            plain, M = backtrack(before.y, M)
        return replace(after, y=_lower(after.y, plain)), M


@documented(FRAME_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class MAPG(_APG):
    """The monotone accelerated proximal gradient method, for problems that may be nonconvex.

    Each iteration takes a FISTA step and a plain proximal gradient step, and keeps the better [1]_.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"m-apg"``.

    References
    ----------
    .. [1] H. Li and Z. Lin, "Accelerated proximal gradient methods for nonconvex programming",
       2015.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.MAPG())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    name = "m-apg"

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            _, after, M = self.advance(following(Step.by_fista, state, 0.99), M)
            state, M = self._with_plain_step(state, after, M)
            yield state.y


@documented(FRAME_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class NMAPG(_APG):
    """The nonmonotone accelerated proximal gradient method, for problems that may be nonconvex.

    It saves gradients over `MAPG` by trying a plain step only when FISTA's step does not beat an
    average of past values [1]_.

    Parameters
    ----------
    eta : float, default=0.8
        How much the average of past values remembers, from 0 (only the last) to 1 (all alike).
    delta : float, default=1.0
        The decrease that a FISTA step must bring, per squared length of the step.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"nm-apg"``.

    References
    ----------
    .. [1] H. Li and Z. Lin, "Accelerated proximal gradient methods for nonconvex programming",
       2015.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.NMAPG(eta=0.5))
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    eta: float = 0.8
    delta: float = 1.0
    name = "nm-apg"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("eta", self.eta, at_most=1)
        check_number("delta", self.delta, positive=True)

    def run(self, state: State, M: float) -> Iterator[Point]:
        average, count = state.y.fun, 1.0
        while True:
            step, after, M = self.advance(following(Step.by_fista, state, 0.99), M)
            if not after.y.fun <= average - self.delta * squared_norm(after.y.x - step.origin.x):
                after, M = self._with_plain_step(state, after, M)
            state, count = after, self.eta * count + 1
            average += (state.y.fun - average) / count
            yield state.y


@dataclass(frozen=True, kw_only=True)
class UPFAG(FrameSolver):
    """The unified problem-parameter free accelerated gradient method, convex or not.

    Each iteration keeps the better of an accelerated step and a plain one. Both search for their
    curvature, from Barzilai and Borwein's guess. This is the method of [1]_ as [2]_ outlines it.

    Parameters
    ----------
    M : float, optional
        The first guess of the Lipschitz constant of the gradient. By default the curvature at the
        start.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"upfag"``.

    References
    ----------
    .. [1] S. Ghadimi, G. Lan and H. Zhang, "Generalized uniformly optimal methods for nonlinear
       programming", 2019.
    .. [2] J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
       nonconvex smooth composite optimization problems", 2020.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.UPFAG())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    name = "upfag"

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            _, after, _ = search(following(Step.by_at, state), M)
            plain, M = backtrack(state.y, M, slack=1.999)
            yield plain
            before = state.y
            state = replace(
                after, y=after.y if after.y.fun < plain.fun - noise(plain.fun) else plain
            )
            step = state.y.x - before.x
            secant = float(step @ (state.y.gradient - before.gradient))
            M = max(secant / squared_norm(step) if secant > 0 else M / 2, TINY)
