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
from proxel.solvers.accelerators.base import Accelerator, Checkpoint, Subproblem
from proxel.solvers.line_search.backtracking import (
    RELAXATION,
    backtrack,
    estimate_smoothness,
    proximal_term,
)
from proxel.tolerances import noise

_GAP_PER_PROXIMAL_TERM = 6.0  # The best fixed kappa gives 2 to 10 on smooth losses.


@dataclass(frozen=True, kw_only=True)
class Catalyst(Accelerator):
    """Algorithm 4 of Lin's thesis, around any inner solver.

    Momentum restarts when the objective rises. If it rises even without momentum, subproblems
    get more passes; if it diverges, the run returns to its best state with a larger `kappa`.

    Args:
        inner: The solver of the subproblems.
        kappa: The weight of the proximal term. By default the inner solver suggests it, and runs
            alone if the problem is too well conditioned to gain. With one-pass stopping, a
            suggested weight is then lowered as far as the inner solver keeps up.
        stopping: When a subproblem is solved: after `"one-pass"`, or at the `"absolute"` (C1) or
            `"relative"` (C2) accuracy that the theory asks for.
    """

    stopping: Literal["one-pass", "absolute", "relative"] = "one-pass"
    prefix = "catalyst"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "absolute", "relative"))

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        return _Catalyst(run, start, kappa, self).restarts()


def _went_uphill(previous: Point, centre: Array, point: Point) -> bool:
    """By the objective or, where rounding hides its change, by the envelope's gradient."""
    if abs(point.fun - previous.fun) <= previous.objective.value_noise(previous) / 10:
        return bool((centre - point.x) @ (point.x - previous.x) > 0)
    return not point.fun < previous.fun


class _Catalyst:
    def __init__(self, run: InnerRun, start: Point, kappa: float, options: Catalyst) -> None:
        self.run, self.start, self.kappa, self.stopping = run, start, kappa, options.stopping
        self.adapts = options.kappa is None and options.stopping == "one-pass"
        self.objective = start.objective
        self.checkpoint = Checkpoint(run, start)
        self.least_passes = 1
        self.least_kappa, self.largest_kappa = 1e-6 * kappa, kappa
        self.smoothness = 0.0

    @property
    def q(self) -> float:
        return self.objective.strong_convexity / (self.objective.strong_convexity + self.kappa)

    def restarts(self) -> Iterator[Point]:
        point, failures = self.start, 0
        while True:
            record = self.checkpoint.best.fun
            point = yield from self.descend(point)
            failures = 0 if self.checkpoint.best.fun < record else failures + 1
            is_lost = (
                failures >= 2
                and self.least_passes >= 4
                and point.fun > self.start.fun + 4 * noise(point.fun)
            )
            if is_lost or self.checkpoint.has_diverged(point):
                point, failures = self.checkpoint.go_back(), 0
                self.kappa = self.least_kappa = 4 * self.kappa
                self.largest_kappa = max(self.largest_kappa, self.kappa)
            elif failures >= 2 and self.kappa < self.largest_kappa:
                self.kappa, failures = min(4 * self.kappa, self.largest_kappa), 0
            elif failures >= 2:
                self.least_passes, failures = min(2 * self.least_passes, 16), 0

    def descend(self, point: Point) -> Generator[Point, None, Point]:
        """Algorithm 4 from `point`, until the objective rises."""
        alpha, first_gap = math.sqrt(self.q) or 1.0, self.gap_bound(point)
        centre = earlier_centre = point.x
        for k in itertools.count(1):
            previous, subproblem = point, Subproblem(self.kappa, centre)
            warm_start = partial(self.warm_start, subproblem, previous, earlier_centre)
            accuracy = self.accuracy(subproblem, k, first_gap)
            point = yield from subproblem.solve(self.run, warm_start, accuracy, self.least_passes)
            self.checkpoint.offer(point)
            if self.adapts:
                self.adapt_kappa(subproblem, point)
            if _went_uphill(previous, centre, point):
                break
            linear = alpha**2 - self.q
            following = (math.sqrt(linear**2 + 4 * alpha**2) - linear) / 2  # (3.10)
            beta = alpha * (1 - alpha) / (alpha**2 + following)  # (3.11)
            earlier_centre, centre = centre, point.x + beta * (point.x - previous.x)
            alpha = following
        return point

    def adapt_kappa(self, subproblem: Subproblem, point: Point) -> None:
        """Steer a subproblem's gap after its pass to a set multiple of its proximal term.

        A smaller gap means that the problem is more strongly convex than is known, and that the
        proximal term holds the inner solver back.
        """
        term = proximal_term(point, subproblem.kappa, subproblem.centre)
        if 100 * noise(point.fun) < term < math.inf:
            ratio = subproblem.gap(point) / term / _GAP_PER_PROXIMAL_TERM
            kappa = self.kappa * min(max(0.03, ratio) ** 0.2, 1.5)
            self.kappa = min(max(kappa, self.least_kappa), self.largest_kappa)

    def gap_bound(self, point: Point) -> float:
        """Stands for `f(x0) - f*` in the absolute rule."""
        if self.stopping != "absolute":
            return math.nan
        return self.objective.certify(point).gap or abs(point.fun)

    def accuracy(
        self, subproblem: Subproblem, k: int, first_gap: float
    ) -> Callable[[Point], float] | None:
        root = math.sqrt(self.q)
        if self.stopping == "absolute":
            epsilon = 2 / 9 * first_gap * ((1 - 0.9 * root) ** k if root else (k + 1) ** -4.1)
            return lambda point: epsilon
        if self.stopping == "relative":
            delta = root / (2 - root) if root else 1 / (k + 1) ** 2
            return lambda point: delta * proximal_term(point, subproblem.kappa, subproblem.centre)
        return None

    def warm_start(self, subproblem: Subproblem, previous: Point, earlier_centre: Array) -> Point:
        """The starts of section 3.3.1."""
        if subproblem.centre is previous.x:
            return previous
        if self.stopping == "relative":
            point = self.objective.at(subproblem.centre)
        else:
            point = self.objective.at(
                previous.x + (1 - self.q) * (subproblem.centre - earlier_centre)
            )
        if not self.objective.is_smooth and point.is_finite:
            guess = RELAXATION * self.smoothness or estimate_smoothness(self.start)
            point, self.smoothness = backtrack(point, guess, subproblem.kappa, subproblem.centre)
        if self.stopping == "relative":
            return point if math.isfinite(point.fun) else previous
        better = subproblem.value(point) < subproblem.value(previous) - noise(previous.fun)
        return point if better else previous
