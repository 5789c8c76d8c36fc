"""The frame of incremental solvers on a general finite sum, whose steps take a batch of terms."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.problem import Objective, Point
from proxel.core.solver import Constants, InnerRun, Stalled
from proxel.solvers.line_search.backtracking import (
    RELAXATION,
    estimate_smoothness,
    probe_length,
    proximal_term,
)
from proxel.tolerances import HUGE, TINY


class BatchRun(InnerRun):
    """Nobody knows the terms' curvature, so each pass measures that of a batch.

    A pass that raises the objective shortens later steps, and one that blows up is undone.

    Attributes
    ----------
    batches
        A fixed partition of the terms.
    slowdown
        By what the nonconvex variants divide their step.
    given_smoothness
        The `L` that a given step implies. Nothing is then measured, shortened or undone.
    """

    def __init__(
        self,
        objective: Objective,
        start: Point,
        rng: np.random.Generator,
        is_nonconvex: bool = False,
        given_smoothness: float | None = None,
    ) -> None:
        assert objective.terms
        self.objective = objective
        self.rng = rng
        self._count = objective.terms.count
        self.batches = [
            np.sort(batch)
            for batch in np.array_split(rng.permutation(self._count), objective.terms.batches)
        ]
        self.point = start
        self.kappa = 0.0
        self.centre = start.x
        self.given_smoothness = given_smoothness
        self._caution = 1.0
        self.slowdown = 1.0
        if is_nonconvex and not given_smoothness:
            self.slowdown = len(self.batches) ** (2 / 3)
        self._measured = given_smoothness or max(
            estimate_smoothness(start), *(self._probe() for _ in range(3))
        )
        self.forget()

    @property
    def smoothness(self) -> float:
        """The thesis's `L`, for a batch."""
        return self._caution * self._measured

    def suggest_kappa(self) -> float:
        return self.smoothness / len(self.batches) - self.objective.strong_convexity

    def constants(self) -> Constants:
        return Constants(self.smoothness, len(self.batches))

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.point = warm_start()
        self.kappa = kappa
        self.centre = centre

    def gradient(self, x: Array, batch: int) -> Array:
        """A batch's estimate of the gradient. The mean over all batches is exact."""
        indices = self.batches[batch]
        share = len(indices) / self._count
        self.objective.passes += share
        if not np.isfinite(x).all():
            return np.full(len(x), np.nan)
        return share * len(self.batches) * self.objective.batch_gradient(x, indices)

    def step(self, point: Point, direction: Array, length: float) -> Point:
        """A proximal step on `h` and the proximal term."""
        moved = point.x - length * direction
        if self.kappa:
            length /= 1 + length * self.kappa
            moved += length * self.kappa * (self.centre - moved)
        return self.objective.prox_point(moved, length)

    def shuffled(self) -> Array:
        return self.rng.permutation(len(self.batches))

    @abstractmethod
    def sweep(self) -> Point:
        """One pass from `point`."""

    def forget(self) -> None:
        """Empty what passes store: at the start, and after one that blew up."""

    def run_pass(self) -> Point:
        if self.given_smoothness:
            self.point = self.sweep()
            return self.point
        start = self.point
        self._measured = max(self._probe(), RELAXATION * self._measured, TINY)
        while self.smoothness < HUGE:
            point = self.sweep()
            before = self._total(start)
            rise = self._total(point) - before
            if (
                point.is_finite
                and rise <= 10 * abs(before) + 10 * abs(self.objective.start.fun) + TINY
            ):
                if abs(rise) > self.objective.value_noise(start):
                    self._caution = max(self._caution * (1.5 if rise > 0 else RELAXATION), 1.0)
                self.point = point
                return point
            self._caution *= 4
            self.forget()
        raise Stalled

    def _total(self, point: Point) -> float:
        return point.fun + proximal_term(point, self.kappa, self.centre)

    def _probe(self) -> float:
        """The power method on the Hessian of a random batch; zero if it shows nothing."""
        batch, x = int(self.rng.integers(len(self.batches))), self.point.x
        gradient, reach = self.gradient(x, batch), probe_length(self.point)
        direction = self.rng.standard_normal(len(x))
        for _ in range(3):
            direction = self.gradient(x + reach / norm(direction) * direction, batch) - gradient
            if not 0 < norm(direction) < math.inf:
                return 0.0
        return norm(direction) / reach


class TableRun(BatchRun):
    """A run that stores one gradient per batch, zero at first."""

    def forget(self) -> None:
        # Rows are replaced and never changed, so a saved table shares those that are left.
        self.mean = np.zeros(len(self.point.x))
        self.table = [self.mean] * len(self.batches)

    def store(self, batch: int, gradient: Array) -> None:
        self.mean = self.mean + (gradient - self.table[batch]) / len(self.table)
        self.table[batch] = gradient

    def save(self) -> tuple[tuple[Array, ...], Array]:
        return tuple(self.table), self.mean

    def restore(self, saved: tuple[tuple[Array, ...], Array]) -> None:
        self.table, self.mean = list(saved[0]), saved[1]
