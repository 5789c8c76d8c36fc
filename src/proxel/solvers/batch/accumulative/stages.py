"""Accumulative regularisation, and the accelerated gradient method inside it.

With a penalty, "gradient" means the shortest known subgradient at a proximal point, and the
gradient mapping elsewhere.
"""

import itertools
import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

from proxel.arrays import Array, norm
from proxel.core.problem import Point
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.solvers.momentum import Momentum
from proxel.tolerances import TINY

T = TypeVar("T")
Steps: TypeAlias = Generator[Point, None, T]  # Yields once per gradient step, and returns a T.
Exit: TypeAlias = Callable[[Array, float], bool]


class ProximalTerm(NamedTuple):
    """The term `weight/2 |x - centre|^2`."""

    weight: float
    centre: Array

    def plus(self, weight: float, centre: Array) -> "ProximalTerm":
        total = self.weight + weight
        return ProximalTerm(total, self.centre + weight / total * (centre - self.centre))

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.centre)


class Stages:
    """One solve's estimate of L, and the subroutines that share it.

    The printed variant shows the driver only the points that the paper tests: in between, it
    yields `shown` again.
    """

    def __init__(self, start: Point, is_practical: bool, known_smoothness: float | None) -> None:
        self.objective, self.is_practical = start.objective, is_practical
        self.is_known = known_smoothness is not None
        self.smoothness = known_smoothness or estimate_smoothness(start)
        self.shown = start

    def residual(self, point: Point, term: ProximalTerm | None = None) -> float:
        """The norm of a subgradient of `f + h + term`."""
        gradient = point.gradient + term.gradient(point.x) if term else point.gradient
        return norm(self.objective.subgradient(point, gradient))

    def _step(self, origin: Point, term: ProximalTerm, relaxation: float = 1.0) -> Point:
        if self.is_known:
            return self.objective.model_step(origin, self.smoothness, *term)
        point, self.smoothness = backtrack(origin, max(relaxation * self.smoothness, TINY), *term)
        return point

    def accumulate(
        self,
        start: Point,
        sigma: float,
        base: ProximalTerm,
        done: Exit | None = None,
        count: int = 0,
    ) -> Steps[Point]:
        """Algorithm 4.2 on `f + h + base`, or Algorithm 2.1 with `count` subproblems.

        The practical variant also leaves once `done(x, gradient norm)` holds.
        """
        point, term, weight = start, base, 0.0
        for stage in itertools.count(1):
            term, weight = term.plus(sigma - weight, point.x), sigma  # (2)
            found, is_done = None, False
            if self.is_practical:
                found, is_done = yield from self._until_certain(point, sigma, term, base, done)
            point = found or (yield from self._for_fixed_count(point, sigma, term))
            if is_done or stage == count:
                break
            if not count and sigma >= self._local_smoothness(point, term) + base.weight:
                break
            sigma *= 4
        return point

    def _local_smoothness(self, point: Point, term: ProximalTerm) -> float:
        """Algorithm 4.1. The practical variant has just measured it."""
        if not (self.is_practical or self.is_known):
            self.smoothness = backtrack(point, self.smoothness / 2, *term)[1]
        return self.smoothness

    def _for_fixed_count(self, start: Point, sigma: float, term: ProximalTerm) -> Steps[Point]:
        """The subroutine of Assumption 4.1, with `L_k = 2 L`: FISTA on `f + h + term`."""
        momentum, point, steps = Momentum(start), start, 0
        while steps < 8 * math.sqrt(4 * self.smoothness / sigma):
            point, steps = self._step(momentum.ahead(point), term), steps + 1
            yield point if self.is_practical else self.shown
        return point

    def _until_certain(
        self, start: Point, sigma: float, term: ProximalTerm, base: ProximalTerm, done: Exit | None
    ) -> Steps[tuple[Point | None, bool]]:
        """A faster subroutine, which checks the contraction by 1/8 that the proofs need.

        Returns its point, or None if the fixed count runs out first, and whether `done` holds.
        """
        momentum, point, steps, largest = Momentum(start), start, 0, self.smoothness
        while steps < 8 * math.sqrt(4 * largest / sigma):
            root = math.sqrt((sigma + base.weight / 2) / (self.smoothness + term.weight))
            origin = momentum.ahead(point, limit=max((1 - root) / (1 + root), 0.0), restart=True)
            point = self._step(origin, term, RELAXATION)
            steps, largest = steps + 1, max(largest, self.smoothness)
            yield point
            mapping = (self.smoothness + term.weight) * (origin.x - point.x)
            if done and done(
                point.x, norm(mapping - term.gradient(point.x) + base.gradient(point.x))
            ):
                return point, True
            if 9 * norm(mapping) <= sigma * norm(origin.x - start.x):
                return point, False
        return None, False

    def halve(
        self, start: Point, modulus: float, base: ProximalTerm, done: Exit | None = None
    ) -> Steps[tuple[Point, float, bool]]:
        """One round of SCAR. Returns AR's point, its residual, and whether that has halved."""
        before = self.residual(start, base)
        point = yield from self.accumulate(start, modulus / 10, base, done)
        after = self.residual(point, base)
        return point, after, after <= before / 2
