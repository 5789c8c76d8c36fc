"""The multiples of a penalty that the Newton loop is to reach, and the work spent on each."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.engine.solutions import Unfinished, Work
from proxel.engine.watch import Watch
from proxel.runtime.clock import OutOfTime
from proxel.solvers.newton.loop import Model, Trail, take_steps
from proxel.solvers.newton.on_blocks import BlockDescent

ROUGH = 0.01  # The relative gap of a point that only leads to another.
_ESTIMATE_ERROR = 0.7  # The loop aims at this share of `tol`, since it only estimates the gap.
_MOST_CONTINUATION = 30  # Points.


class Parts(NamedTuple):
    """What the loop runs on.

    Attributes
    ----------
    share
        Of the whole matrix, which the descent's columns have.
    describe
        Takes the descent's point and a multiple of the penalty. Gives observers the user's `x`, the
        objective and its gap.
    """

    descent: BlockDescent
    model: Model[BlockDescent]
    share: float
    describe: Callable[[Array, float], tuple[Array, float, float]]


class Course:
    """The user's `scales`, after any that only lead to the first of them.

    From far away, Newton steps bring in far too many coefficients and then drop them again. So a
    cold start goes by *continuation*: through stronger penalties, each solved roughly. Their work
    counts towards the first of the user's points.

    Attributes
    ----------
    first
        Where the user's points begin.
    goals
        The relative gap that the loop aims at, for each point.
    stopped
        The point whose solve the callback has stopped, if any.
    """

    def __init__(self, scales: Array, watch: Watch, largest: float, ratio: float) -> None:
        """The start solves the multiple `largest`. The added ones fall by about `ratio` each."""
        self.first = 0
        if 0 < scales[0] < ratio * largest < math.inf:
            self.first = min(int(math.log(scales[0] / largest, ratio)), _MOST_CONTINUATION)
            powers = np.arange(self.first, 0, -1) / (self.first + 1)
            scales = np.append(scales[0] * (largest / scales[0]) ** powers, scales)
        self.scales = scales
        self.goals = np.full(len(scales), _ESTIMATE_ERROR * watch.tol)
        self.goals[: self.first] = max(ROUGH, watch.tol)
        self.work = Work.none(len(scales) - self.first)
        self.stopped: int | None = None
        self._watch = watch

    def own(self, point: int) -> int:
        """Which of the user's points a point is, or leads to."""
        return max(point - self.first, 0)

    def unfinished(self, point: int, x: Array, solver: str) -> Unfinished:
        own = self.own(point)
        steps, passes, hessians = (each[own].item() for each in self.work)
        return Unfinished(x, steps, passes, hessians, solver, own == self.stopped)

    def charge(self, points: Array | int, passes: float, hessians: int) -> None:
        """Count work that was done outside the loop, once for each of `points`."""
        owners = np.maximum(points - self.first, 0)
        np.add.at(self.work.passes, owners, passes)
        np.add.at(self.work.hessians, owners, hessians)

    def run(self, parts: Parts, start: int, goals: Array) -> Trail:
        """Take steps on the points from `start` on, one for each of `goals`, as far as allowed."""
        descent, model, share, _ = parts
        watch = self._watch
        scales = self.scales[start : start + len(goals)]
        owners = np.maximum(np.arange(start, start + len(goals)) - self.first, 0)
        trail = Trail.of(len(goals), len(descent.state.x))
        while True:
            reached = int(trail.reached[0])
            own = owners[reached]
            taken = int(self.work.steps[own])
            allowed = 0 if own == self.stopped else watch.steps_before_pause(taken)
            earlier_steps = trail.steps.copy()
            has_ended = True
            with suppress(OutOfTime):  # The descent then still holds its last point.
                most = model.most_steps
                has_ended = take_steps(descent, model, scales, goals, trail, most, allowed)
            new_steps = trail.steps - earlier_steps
            self._charge_loop(owners, new_steps, trail, share)
            if watch.wants_report() and new_steps.any():
                self._report(owners[np.flatnonzero(new_steps)[-1]], parts)
            if has_ended or (allowed == 0 and trail.reached[0] == reached):
                return trail

    def _charge_loop(self, owners: Array, new_steps: Array, trail: Trail, share: float) -> None:
        np.add.at(self.work.steps, owners, new_steps)
        np.add.at(self.work.passes, owners, share * trail.passes)
        np.add.at(self.work.hessians, owners, trail.hessians)
        trail.passes.fill(0.0)
        trail.hessians.fill(0)

    def _report(self, own: int, parts: Parts) -> None:
        x, fun, gap = parts.describe(parts.descent.state.x, float(self.scales[self.first + own]))
        if self._watch.report(x, fun, gap, int(self.work.steps[own]), float(self.work.passes[own])):
            self.stopped = own
