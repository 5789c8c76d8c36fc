"""Sweeps of dual coordinate ascent that leave out the rows which have settled.

This is Algorithm 3 of Hsieh, Chang, Lin, Keerthi and Sundararajan, "A dual coordinate descent
method for large-scale linear SVM", 2008. The intercept is not penalised: it is the multiplier of
the constraint that the duals sum to zero, and is updated after each sweep.
"""

import math
from typing import Any

import numpy as np

from proxel.arrays import Array, Values
from proxel.compiler.jit import SLOWDOWN, each, kernel, prefetch, summed, unsigned
from proxel.core.capabilities import offered
from proxel.losses.scalar import ScalarLoss
from proxel.margins.objective import LinearPoint
from proxel.matrices import HasRows, Lines
from proxel.solvers.incremental.base import has_scattered_rows
from proxel.solvers.incremental.dual import is_warm

_TARGET, _WEIGHT, _REACH, _DUAL = range(4)  # The columns of a table with a row for each sample.
_RELAXATION = 0.7  # Of the reach, so that steps overshoot. Any share above a half still ascends.
_BAND = 2.0  # How far from the corner, in typical moves of a margin, a resting row is kept.
_NEIGHBOURS = 8  # A power of two.
_AHEAD = 8  # By how many steps rows are loaded early.
_WORK_PER_CALL = 2e7  # Ctrl-C is seen only between kernel calls.


@kernel
def _sweep(
    rows: Lines,
    loss: ScalarLoss,
    table: Array,
    w: Array,
    order: Array,
    uniform: Array,
    constants: tuple[float, float, int, int],
    state: tuple[float, float, float],
    goal: float,
    visits: int,
    most_visits: int,
) -> tuple[tuple[float, float, float], int, int, float]:
    """Sweep once, and again while the rows' gap exceeds `goal`. The rows that stay come first.

    In Python it pauses sooner, and goes on exactly if it is given the `visits` that it returned.
    The gap is summed over every `stride`-th row. That and `group` are powers of two.
    """
    step, intercept_step, group, stride = constants
    intercept, imbalance, band = state
    count = len(order)
    pause = visits + (most_visits - visits) / SLOWDOWN
    while True:
        kept = 0
        gap = 0.0
        moves = 0.0
        moved = 0
        draws = visits % len(table)
        for position in range(count):
            later = order[unsigned(min(position + 2 * _AHEAD, count - 1))]
            rows.prefetch_span(later)
            prefetch(table, 4 * np.int64(later))
            rows.prefetch_line(order[unsigned(min(position + _AHEAD, count - 1))])
            i: Any = np.int64(order[unsigned(position)])  # See `dual_pass`.
            y = table[i, _TARGET]
            weight = table[i, _WEIGHT]
            dual = table[i, _DUAL]
            (start, stop), product = rows.span(i), 0.0
            for at in each(start, stop):
                j, value = rows.entry(i, at)
                product += summed(value * w[j])
            margin = product + intercept
            new = loss.ascend(y, margin, dual, table[i, _REACH])
            if new != dual:
                if not position & (stride - 1):
                    tangent = dual * margin - loss.conjugate(y, dual)
                    gap += weight * (loss.value(y, margin) - tangent)
                change, table[i, _DUAL] = weight * (new - dual), new
                imbalance += change
                intercept -= intercept_step * change
                moves += (table[i, _REACH] * (new - dual)) ** 2
                moved += 1
                for at in each(start, stop):
                    j, value = rows.entry(i, at)
                    w[j] -= step * change * value
            elif abs(1.0 - y * margin) > band:
                continue
            order[unsigned(kept)] = i
            kept += 1
            if not kept & (group - 1):  # Shuffles the next sweep, a group at a time.
                other = int(uniform[unsigned(draws + kept)] * kept) & -group
                for k in range(group):
                    a, b = unsigned(other + k), unsigned(kept - group + k)
                    order[a], order[b] = order[b], order[a]
        visits += count
        count, band = kept, _BAND * math.sqrt(moves / max(moved, 1))
        if not (gap * stride > goal and visits < pause):
            return (intercept, imbalance, band), count, visits, gap * stride
        intercept -= intercept_step * imbalance


class Sweeps:
    """Dual variables under an l2 penalty, and the model that they give.

    Attributes
    ----------
    step
        The inverse of the curvature of the penalty and the proximal term.
    imbalance
        The weighted sum of the duals.
    gap
        The duality gap of the rows in the last sweep, each as it was met.
    work, unreported_work, pass_work
        Roughly the nanoseconds of all sweeps, of those since the last point, and of a full one.
    """

    def __init__(self, start: LinearPoint, rng: np.random.Generator) -> None:
        self.objective, self._rng = start.objective, rng
        self.design = design = offered(self.objective.design, HasRows)
        self.samples = samples = self.objective.samples
        self._counted = np.flatnonzero(samples.weights).astype(np.uint32)
        self._uniform = rng.random(2 * design.n + 1)
        self._group = _NEIGHBOURS if has_scattered_rows(design) else 1
        self._squares = design.row_squares() - design.constant**2
        self.objective.passes += 1
        self._table = np.zeros((design.n, 4))
        self._table[:, _TARGET], self._table[:, _WEIGHT] = samples.targets, samples.weights

        self.step = 1 / self.objective.strong_convexity
        self.duals, self.w = self._table[:, _DUAL], np.zeros(design.d)
        if is_warm(start):
            self.duals[:], self.w = start.slopes[:, 0], -self.step * start.gradient[:-1]
        self.intercept = float(start.x[-1] * design.constant)
        self.imbalance = float(samples.weights @ self.duals)
        self._pull: Values = 0.0
        self._set_reach()

        self._active: Array | None = None
        self.gap = self._band = math.inf
        self.work = self.unreported_work = 0.0
        self.pass_work = 20 * design.n + design.entries * (2.5 if design.is_sparse else 0.4)

    def _set_reach(self) -> None:
        square, least = self.design.constant**2, len(self._counted) / self.samples.loss.smoothness
        # Enough for the intercept to keep up, and too little to dominate a row's step.
        self._intercept_step = max(square * self.step, least / 4) / 5 if square else 0.0
        reach = self.samples.weights * (self._squares * self.step + self._intercept_step)
        self._table[:, _REACH] = _RELAXATION * reach

    def matching_curvature(self) -> float:
        """The curvature at which a unit of a typical row's dual moves its margin by one."""
        return float(self.samples.weights @ self._squares) / len(self._counted)

    def move(self, kappa: float, centre: Array) -> None:
        """Set a proximal term `kappa/2 |w - centre|^2`."""
        step, pull = 1 / (self.objective.strong_convexity + kappa), kappa * centre
        self.w = step * (self.w / self.step - self._pull + pull)
        self.step, self._pull = step, pull
        self._set_reach()

    def restore_rows(self) -> None:
        """Let the next sweep visit every row that has a weight."""
        self._active = None

    def _all_rows(self) -> Array:
        if self._group == 1:
            return self._rng.permutation(self._counted)
        order = np.roll(self._counted, self._rng.integers(self._group))
        groups = order[: len(order) & -self._group].reshape(-1, self._group)
        groups[:] = groups.take(self._rng.permutation(len(groups)), axis=0)
        return order

    def sweep_until(self, goal: float, work: float) -> None:
        """Sweep until the gap is within `goal`, or `work` is spent."""
        limit = self.work + work
        while self.gap > goal and self.work < limit:
            self.sweep(goal, min(limit - self.work, _WORK_PER_CALL))

    def _sweep_rows(self, order: Array, goal: float, most_visits: int) -> tuple[Array, int, float]:
        """Returns the rows that stay, the number of visits, and the gap of the last sweep."""
        stride = 8 if self.samples.loss.is_smooth else 1  # A smooth loss spreads its gap evenly.
        visits = 0
        while True:
            (self.intercept, self.imbalance, self._band), count, visits, gap = _sweep(
                self.design.rows,
                offered(self.samples.loss, ScalarLoss),
                self._table,
                self.w,
                order,
                self._uniform,
                (self.step, self._intercept_step, self._group, stride),
                (self.intercept, self.imbalance, self._band),
                goal,
                visits,
                most_visits,
            )
            order = order[:count]
            if not (gap > goal and visits < most_visits):
                return order, visits, gap
            self.intercept -= self._intercept_step * self.imbalance

    def sweep(self, goal: float = math.inf, work: float = 0.0) -> None:
        """Sweep once. If that is short, go on towards `goal` within `work`."""
        active = self._all_rows() if self._active is None else self._active
        row_work = self.pass_work / self.design.n
        length = max(int(_WORK_PER_CALL / row_work), 1)
        self.intercept -= self._intercept_step * self.imbalance
        kept, self.gap = [], 0.0
        for first in range(0, len(active) or 1, length):
            most_visits = int(work / row_work) if len(active) <= length else 0
            order, visits, gap = self._sweep_rows(active[first : first + length], goal, most_visits)
            kept.append(order)
            self.gap += gap
            self.work += visits * row_work
            self.unreported_work += visits * row_work
            self.objective.passes += visits / self.design.n
        self._active = np.concatenate(kept)

    def dual_value(self) -> float:
        """The dual objective, if the duals are balanced and there is no proximal term."""
        conjugate = self.samples.conjugate(self.duals[:, None].copy())
        return -conjugate - float(self.w @ self.w) / self.step / 2

    def point(self) -> LinearPoint:
        point = self.objective.at(np.append(self.w, self.intercept / (self.design.constant or 1.0)))
        point.duals, self.unreported_work = self.duals[:, None].copy(), 0.0
        return point
