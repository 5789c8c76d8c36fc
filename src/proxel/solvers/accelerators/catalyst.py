"""Catalyst: Nesterov's acceleration of the proximal point method."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import ACCELERATOR_OPTIONS, Accelerator, Subproblem
from proxel.solvers.accelerators.safeguards import CatalystGuard
from proxel.solvers.line_search.backtracking import (
    RELAXATION,
    backtrack,
    estimate_smoothness,
    proximal_term,
)
from proxel.tolerances import noise


def catalyst(
    x: Point,
    kappa: float,
    solve: Callable[[int, Subproblem, Point, Array], Generator[Point, None, Point]],
    next_kappa: Callable[[Subproblem, Point, Point], float | None],
) -> Generator[Point, None, Point]:
    """Algorithm 4. `solve(k, h_k, x_(k-1), y_(k-2))` is its step 3.

    As printed, `next_kappa(h_k, x_(k-1), x_k)` is always `kappa`. None ends the run at `x_k`.
    """
    alpha, y, y_before = math.sqrt(_q(x, kappa)) or 1.0, x.x, x.x
    for k in itertools.count(1):
        x_before, h = x, Subproblem(kappa, y)
        x = yield from solve(k, h, x_before, y_before)
        if (weight := next_kappa(h, x_before, x)) is None:
            break
        kappa, b = weight, alpha**2 - _q(x, weight)
        alpha_before, alpha = alpha, (math.sqrt(b**2 + 4 * alpha**2) - b) / 2  # (3.10)
        beta = alpha_before * (1 - alpha_before) / (alpha_before**2 + alpha)
        y_before, y = y, x.x + beta * (x.x - x_before.x)  # (3.11)
    return x


def _q(x: Point, kappa: float) -> float:
    mu = x.objective.strong_convexity
    return mu / (mu + kappa)


@documented(ACCELERATOR_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class Catalyst(Accelerator):
    """Nesterov's acceleration around any inner solver, for ill-conditioned convex problems.

    The inner solver works on a sequence of better conditioned subproblems, each the objective plus
    a proximal term, and Catalyst extrapolates between their solutions. This is Algorithm 4 of [1]_.

    Parameters
    ----------
    stopping : {"one-pass", "absolute", "relative"}, default="one-pass"
        When a subproblem counts as solved: after one pass over the data, or at the absolute (C1) or
        relative (C2) accuracy that the theory asks for.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"catalyst-"`` and the name of the inner solver.

    Notes
    -----
    The momentum restarts when the objective rises. If it rises even without momentum, subproblems
    get more passes. If it diverges, the run returns to its best state with a larger `kappa`. With
    one-pass stopping and no `kappa` given, the weight is lowered as far as the inner solver keeps
    up.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017, chapter 3.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(1e-4))
    >>> result = solve(problem, solvers.Catalyst(solvers.MISO(), kappa=0.01))
    >>> result.success
    True
    >>> result.solver
    'catalyst-miso'
    """

    stopping: Literal["one-pass", "absolute", "relative"] = "one-pass"
    prefix = "catalyst"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "absolute", "relative"))

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        tunes = self.kappa is None and self.stopping == "one-pass"
        guard = CatalystGuard(run, start, kappa, tunes=tunes)
        x, method = start, _Method(run, start, self.stopping)
        while True:
            solve = partial(method.solve, method.gap_bound(x), guard.passes)
            x = guard.restart((yield from catalyst(x, guard.kappa, solve, guard.next_kappa)))


class _Method:
    """The thesis's `M`: the inner solver, with a stopping rule and the start that goes with it."""

    def __init__(self, run: InnerRun, start: Point, stopping: str) -> None:
        self.run, self.start, self.stopping, self.smoothness = run, start, stopping, 0.0

    def gap_bound(self, x: Point) -> float:
        """Stands for `f(x0) - f*` in the absolute rule."""
        if self.stopping != "absolute":
            return math.nan
        return x.objective.certify(x).gap or abs(x.fun)

    def solve(
        self, first_gap: float, passes: int, k: int, h: Subproblem, x: Point, y_before: Array
    ) -> Generator[Point, None, Point]:
        root = math.sqrt(_q(x, h.kappa))
        epsilon = 2 / 9 * first_gap * ((1 - 0.9 * root) ** k if root else (k + 1) ** -4.1)
        delta = root / (2 - root) if root else 1 / (k + 1) ** 2
        accuracy = {
            "absolute": lambda z: epsilon,  # (C1)
            "relative": lambda z: delta * proximal_term(z, h.kappa, h.centre),  # (C2)
        }.get(self.stopping)
        return h.solve(self.run, partial(self.warm_start, h, x, y_before), accuracy, passes)

    def warm_start(self, h: Subproblem, x: Point, y_before: Array) -> Point:
        """The starts of section 3.3.1, or the last iterate `x` where that is better."""
        y, is_relative = h.centre, self.stopping == "relative"
        if y is x.x:
            return x
        z = x.objective.at(y if is_relative else x.x + (1 - _q(x, h.kappa)) * (y - y_before))
        if not x.objective.is_smooth and z.is_finite:
            guess = RELAXATION * self.smoothness or estimate_smoothness(self.start)
            z, self.smoothness = backtrack(z, guess, h.kappa, y)
        if is_relative:
            return z if math.isfinite(z.fun) else x
        return z if h.value(z) < h.value(x) - noise(x.fun) else x
