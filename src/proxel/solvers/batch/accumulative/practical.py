"""The practical variant's departures from the paper: a faster subroutine, and early exits."""

import math

from proxel.arrays import Array, norm
from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps
from proxel.solvers.line_search.backtracking import RELAXATION
from proxel.solvers.momentum import Momentum


class PracticalStages(Stages):
    """The driver sees every point, so any that meets the tolerance ends the solve."""

    keeps_rejected = True

    def _show(self, point: Point) -> Point:
        return point

    def backtracking(self, point: Point, term: ProximalTerm) -> float:
        """The subroutine has just measured it."""
        return self.smoothness

    def subroutine(
        self, start: Point, sigma: float, term: ProximalTerm, base: ProximalTerm, done: Exit | None
    ) -> Steps[tuple[Point, bool]]:
        """A faster method, which checks the contraction by 1/8 that the proofs need.

        If the paper's count of steps runs out first, the paper's subroutine follows.
        """
        momentum, point, steps, largest = Momentum(start), start, 0, self.smoothness
        while steps < 8 * math.sqrt(4 * largest / sigma):
            root = math.sqrt((sigma + base.weight / 2) / (self.smoothness + term.weight))
            origin = momentum.ahead(point, limit=max((1 - root) / (1 + root), 0.0), restart=True)
            point = self._step(origin, term, RELAXATION)
            steps, largest = steps + 1, max(largest, self.smoothness)
            yield point
            mapping = (self.smoothness + term.weight) * (origin.x - point.x)
            gradient = mapping - term.gradient(point.x) + base.gradient(point.x)
            # With room, since the mapping only estimates the gradient.
            if done and done(point.x, 1.25 * norm(gradient)):
                return point, True
            if 9 * norm(mapping) <= sigma * norm(origin.x - start.x):
                return point, False
        return (yield from super().subroutine(start, sigma, term, base, done))

    def is_enough(self, term: ProximalTerm, x: Array, residual: float) -> bool:
        """This is all that Lemma 6.1 needs."""
        return residual <= term.weight / 3 * norm(x - term.centre)
