"""Catalyst: Nesterov's acceleration of the proximal point method."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Literal

from proxel.arrays import Array
from proxel.checks import check_choice, check_flag, check_number
from proxel.core.problem import Objective, Point
from proxel.core.solver import Constants, InnerRun
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import (
    ACCELERATOR_OPTIONS,
    Accelerator,
    Subproblem,
    finite,
    first_gap,
)
from proxel.solvers.accelerators.safeguards import CatalystGuard
from proxel.solvers.accelerators.starts import CompositeStart, extrapolated
from proxel.solvers.line_search.backtracking import proximal_term


def catalyst(
    x: Point,
    kappa: float,
    mu: float,
    solve: Callable[[int, Subproblem, Point, Array], Generator[Point, None, Point]],
    next_kappa: Callable[[Subproblem, Point, Point], float | None],
) -> Generator[Point, None, Point]:
    """Algorithm 4. `solve(k, h_k, x_(k-1), y_(k-2))` is its step 3.

    As printed, `next_kappa(h_k, x_(k-1), x_k)` is always `kappa`. None ends the run at `x_k`.
    """
    alpha = math.sqrt(_q(mu, kappa)) or 1.0
    y = x.x
    y_before = x.x
    for k in itertools.count(1):
        x_before, h = x, Subproblem(kappa, y)
        x = yield from solve(k, h, x_before, y_before)
        if (weight := next_kappa(h, x_before, x)) is None:
            break
        kappa, b = weight, alpha**2 - _q(mu, weight)
        alpha_before, alpha = alpha, (math.sqrt(b**2 + 4 * alpha**2) - b) / 2  # (3.10)
        beta = alpha_before * (1 - alpha_before) / (alpha_before**2 + alpha)
        y_before, y = y, x.x + beta * (x.x - x_before.x)  # (3.11)
    return x


def _q(mu: float, kappa: float) -> float:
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
    passes : int, default=1
        The least number of passes on a subproblem. With ``stopping="one-pass"`` it is the thesis's
        fixed budget ``T``.
    variant : {"practical", "printed"}, default="practical"
        ``"printed"`` runs Algorithm 4 with the thesis's starts and `kappa`, and with no restart,
        tuning or safeguard.
    mu : float, optional
        The strong convexity of the whole objective, which sets the momentum. By default it is that
        of the penalty's l2 term. Too large a value slows the solve, but cannot make it wrong.
    best_start : bool, optional
        Whether a subproblem starts at the last iterate if that is lower than the usual start. With
        ``stopping="absolute"`` this is the thesis's (C1*). By default only the printed variant with
        one-pass stopping does so, which is its (C3).

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"catalyst-"`` and the name of the inner solver.

    Notes
    -----
    In the practical variant the momentum restarts when the objective rises. If it rises even
    without momentum, subproblems get more passes. If it diverges, the run returns to its best state
    with a larger `kappa`. With one-pass stopping and no `kappa` given, the inner solver runs alone
    until it slows down, and the weight is then lowered as far as the inner solver keeps up.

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
    variant: Literal["practical", "printed"] = "practical"
    mu: float | None = None
    best_start: bool | None = None
    prefix = "catalyst"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "absolute", "relative"))
        check_choice("variant", self.variant, ("practical", "printed"))
        if self.mu is not None:
            check_number("mu", self.mu)
        if self.best_start is not None:
            check_flag("best_start", self.best_start)

    def strong_convexity(self, objective: Objective) -> float:
        return objective.strong_convexity if self.mu is None else self.mu

    @property
    def is_free_to_tune(self) -> bool:
        return self.kappa is None and self.stopping == "one-pass" and self.passes == 1

    def printed_kappa(self, constants: Constants, mu: float) -> float:
        L, n = constants
        return (L / (n + 1) if n > 1 else L) - mu  # Table 3.2

    def as_printed(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        method = _PrintedMethod(self, run, start, kappa, self.passes)
        return catalyst(start, kappa, method.mu, method.solve, lambda h, before, x: kappa)

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        # The tuning's constants suit Proxel's own solvers. For others, `kappa` is measured.
        tunes = self.is_free_to_tune and self.inner.is_built_in
        if tunes:
            run.expect_gradients()
        x = start
        guard = CatalystGuard(run, start, kappa, tunes=tunes)
        while True:
            method = _Method(self, run, x, guard.kappa, max(self.passes, guard.passes))
            x = yield from catalyst(x, guard.kappa, method.mu, method.solve, guard.next_kappa)
            x = guard.restart(x)


class EagerCatalyst(Catalyst):
    """For `auto`, which has judged the problem hard, so the inner solver does not try alone."""

    has_lead_in = False


class _Method:
    """The thesis's `M`: the inner solver with a stopping rule. It starts at the centre.

    One pass covers only a part of the way to the centre along a flat direction, so a start at the
    last iterate would lose the rest of the momentum.
    """

    def __init__(
        self, options: Catalyst, run: InnerRun, x: Point, kappa: float, passes: int
    ) -> None:
        self.run = run
        self.stopping = options.stopping
        self.mu = options.strong_convexity(x.objective)
        self.passes = passes
        self.before = x
        self.first_gap = first_gap(x, kappa) if self.stopping == "absolute" else math.nan
        self.best_start = options.best_start
        if self.best_start is None:
            self.best_start = options.variant == "printed" and self.stopping == "one-pass"

    def chosen_start(self, h: Subproblem, x: Point, z: Point) -> Point:
        """The usual start `z`, or by (C3) and (C1*) the last iterate `x`."""
        return x if self.best_start and not h.value(z) < h.value(x) else z

    def accuracy(self, k: int, h: Subproblem, q: float) -> Callable[[Point], float] | None:
        root = math.sqrt(q)
        epsilon = 2 / 9 * self.first_gap * ((1 - 0.9 * root) ** k if root else (k + 1) ** -4.1)
        delta = root / (2 - root) if root else 1 / (k + 1) ** 2
        return {
            "absolute": lambda z: epsilon,  # (C1)
            "relative": lambda z: delta * proximal_term(z, h.kappa, h.centre),  # (C2)
        }.get(self.stopping)

    def solve(
        self, k: int, h: Subproblem, x: Point, y_before: Array
    ) -> Generator[Point, None, Point]:
        before, self.before = self.before, x

        def warm_start() -> Point:
            if h.centre is x.x:
                return x
            return self.chosen_start(h, x, extrapolated(before, x, h.centre))

        return h.solve(self.run, warm_start, self.accuracy(k, h, _q(self.mu, h.kappa)), self.passes)


class _PrintedMethod(_Method):
    """`M` with the starts of sections 3.3.1 and 3.5."""

    def __init__(
        self, options: Catalyst, run: InnerRun, x: Point, kappa: float, passes: int
    ) -> None:
        super().__init__(options, run, x, kappa, passes)
        self.composite_start = CompositeStart(run, x)

    def solve(
        self, k: int, h: Subproblem, x: Point, y_before: Array
    ) -> Generator[Point, None, Point]:
        q, y = _q(self.mu, h.kappa), h.centre
        w = x.objective.at(y if self.stopping == "relative" else x.x + (1 - q) * (y - y_before))
        if self.stopping == "relative":
            self.run.bound_at(w)  # Proposition 11

        def warm_start() -> Point:
            return self.chosen_start(h, x, self.composite_start(w, h.kappa, y))  # (3.14)

        return finite(
            (yield from h.solve(self.run, warm_start, self.accuracy(k, h, q), self.passes))
        )
