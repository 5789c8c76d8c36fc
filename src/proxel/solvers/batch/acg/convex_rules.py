"""The three classical rules, and the nonconvex method built on the last of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.checks import check_choice
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.docstrings import documented
from proxel.solvers.batch.acg.frame import FRAME_OPTIONS, FrameSolver, State, Step, following

_RULES = {"fista": Step.by_fista, "at": Step.by_at, "llm": Step.by_llm}


@documented(FRAME_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class ACG(FrameSolver):
    """The accelerated composite gradient method for convex problems, without restarts.

    It offers the three classical rules of section 3.1 of [1]_, for comparison. `FISTA`, which
    restarts, is usually faster.

    Parameters
    ----------
    rule : {"fista", "at", "llm"}, default="fista"
        How the two sequences of points move: by FISTA's rule, by Auslender and Teboulle's, or by
        Lan, Lu and Monteiro's.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"acg-"`` and the rule.

    References
    ----------
    .. [1] J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
       nonconvex smooth composite optimization problems", 2020.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.ACG(rule="at"))
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    rule: Literal["fista", "at", "llm"] = "fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, _RULES)

    @property
    def name(self) -> str:
        return f"acg-{self.rule}"

    needs = Capability.SUM, Capability.GRADIENT, Capability.CONVEXITY

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            step, state, M = self.advance(following(_RULES[self.rule], state), M)
            yield step.descent  # The AT rule's y is no proximal point, so it has no certificate.


@documented(FRAME_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class AG(FrameSolver):
    """Ghadimi and Lan's accelerated gradient method, for problems that may be nonconvex.

    This is the method of [1]_ with the step ``0.99 / M`` of [2]_, where it is a baseline for
    `ACACG`.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"ag"``.

    References
    ----------
    .. [1] S. Ghadimi and G. Lan, "Accelerated gradient methods for nonconvex nonlinear and
       stochastic programming", 2016.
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
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.AG())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    name = "ag"

    def run(self, state: State, M: float) -> Iterator[Point]:
        for k in itertools.count(1):
            _, state, M = self.advance(partial(_ag_step, state, k), M)
            yield state.y


def _ag_step(state: State, k: int, M: float) -> tuple[Step, State]:
    half = 0.99 / M / 2
    step = Step(State(half * k * (k - 1) / 2, state.x, state.y), M / 0.99, weight=half * k)
    return step, step.by_llm()
