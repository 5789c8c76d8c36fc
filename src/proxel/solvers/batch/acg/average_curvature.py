"""AC-ACG."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import norm
from proxel.checks import check_choice, check_number
from proxel.core.problem import Point
from proxel.solvers.batch.acg.frame import FrameSolver, State, Step
from proxel.solvers.batch.acg.safeguards import Curvatures, with_restarts
from proxel.solvers.line_search.backtracking import curvature

_GAMMAS = {"ac": 1e-6, "act": 0.01, "theory": 0.5}


def ac_acg(
    observe: Callable[[Step], float],
    alpha: float,
    floor: Callable[[], float],
    state: State,
    M_k: float,
    first: int,
) -> Iterator[tuple[Step, float]]:
    """The method of section 2. Yields each step with its observed curvature `C_k`.

    As printed, `floor()` is `gamma M` and `first` is 0. A run that begins at a later iteration
    takes `M_k` to stand for the curvatures of the earlier ones.
    """
    C_avg = alpha * M_k if first else 0.0
    for k in itertools.count(first):
        step = Step(state, M_k)  # (9) and (10)
        C_k = observe(step)  # (12)
        yield step, C_k
        state = step.by_llm() if step.is_good(C_k) else step.by_at()  # (15)
        C_avg += (C_k - C_avg) / (k + 1)  # (13)
        M_k = max(C_avg / alpha, floor())  # (14)


@dataclass(frozen=True, kw_only=True)
class ACACG(FrameSolver):
    """An accelerated gradient method whose step follows the average curvature seen so far.

    It is for a smooth function, convex or not, plus a penalty. It has no line search, and its steps
    are long where the average curvature is far below the largest [1]_.

    Parameters
    ----------
    M : float, optional
        The Lipschitz constant of the gradient. Without it, the curvature at the start stands for
        ``M_0``, or for `M` under the theoretical rule, where larger ones replace it.
    rule : {"ac", "act", "theory"}, default="ac"
        ``"ac"`` measures the curvature from values, by (40). ``"act"`` also measures it from
        gradients and takes the larger, by (12). ``"theory"`` does the same and sets `alpha` by (8),
        as Theorem 2.1 requires.
    alpha : float, optional
        The assumed curvature is the average divided by this number in (0, 1]. By default 0.5. It
        cannot be given with the theoretical rule.
    gamma : float, optional
        The assumed curvature is at least ``gamma * M``, with `gamma` in (0, 1]. By default 1e-6,
        0.01 and 0.5 for the three rules.
    variant : {"practical", "printed"}, default="practical"
        ``"practical"`` begins again from its best point when it rises far above its start.
        ``"printed"`` goes on, as the paper does, and needs `M`. The theoretical rule with a given
        `M` always runs as printed.
    negative_curvature : {"absolute", "zero"}, optional
        What the rule ``"ac"`` makes of a negative curvature. The paper's (40) prints zero, but its
        tables match the absolute value. That is the default if `M` is given, as it is there.
        Without `M` the first steps are shorter, and zero has done slightly better.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"ac-acg"``, ``"act"`` or ``"ac-acg-theory"``, by `rule`.

    Notes
    -----
    ``Result.details`` holds ``max_curvature``, ``mean_curvature`` and ``good_share``, the share of
    steps that met at most 0.9 times the assumed curvature. A run that leaves the domain of the
    function, where the paper's method is not defined, begins again from its best point.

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
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.ACACG())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    >>> sorted(result.details)
    ['good_share', 'max_curvature', 'mean_curvature']
    """

    rule: Literal["ac", "act", "theory"] = "ac"
    alpha: float | None = None
    gamma: float | None = None
    variant: Literal["practical", "printed"] = "practical"
    negative_curvature: Literal["absolute", "zero"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, _GAMMAS)
        check_choice("variant", self.variant, ("practical", "printed"))
        check_choice("negative_curvature", self.negative_curvature, ("absolute", "zero", None))
        if self.variant == "printed" and self.M is None:
            raise ValueError("The printed variant needs M, the Lipschitz constant of the gradient.")
        for name in ("alpha", "gamma"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), positive=True, at_most=1)
        if self.rule == "theory" and self.alpha is not None:
            raise ValueError("The theoretical rule sets alpha from gamma; leave alpha out.")

    @property
    def name(self) -> str:
        return {"ac": "ac-acg", "act": "act", "theory": "ac-acg-theory"}[self.rule]

    def run(self, state: State, M: float) -> Iterator[Point]:
        gamma, is_theory = self.gamma or _GAMMAS[self.rule], self.rule == "theory"
        alpha = 0.9 / 8 / (1 + 1 / (0.9 * gamma)) if is_theory else self.alpha or 0.5  # (8)
        M_0 = (0.01 if self.rule == "ac" else gamma) * M if self.M or is_theory else M
        seen = Curvatures()

        def floor() -> float:
            return gamma * (max(M, seen.largest) if is_theory else M)

        # Theorem 2.1 is about one unbroken run, however high that rises.
        is_printed = self.variant == "printed" or (is_theory and self.M is not None)
        ceiling = math.inf if is_printed else state.y.fun + abs(state.y.fun)
        method = partial(ac_acg, self._observe, alpha, floor)
        return with_restarts(method, state.y, M_0, seen, ceiling)

    def _observe(self, step: Step) -> float:
        origin, trial = step.origin, step.descent
        observed = curvature(origin, trial) if trial.is_finite else math.inf
        negative = self.negative_curvature or ("absolute" if self.M else "zero")
        is_absolute = self.rule == "ac" and negative == "absolute"
        observed = abs(observed) if is_absolute else max(observed, 0.0)
        if self.rule == "ac" or not 0 < norm(trial.x - origin.x) < math.inf:
            return observed
        return max(observed, norm(trial.gradient - origin.gradient) / norm(trial.x - origin.x))
