"""The practical variant's departures from the paper: a faster subroutine, and early exits."""

import math

from proxel.arrays import Array, norm
from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps, Subproblem
from proxel.solvers.line_search.backtracking import RELAXATION
from proxel.solvers.momentum import Momentum


class PracticalStages(Stages):
    """The driver sees every point, so any that meets the tolerance ends the solve."""

    keeps_rejected = True

    def __init__(self, start: Point, known_smoothness: float | None) -> None:
        super().__init__(start, known_smoothness)
        self.objective.details["ar_subproblems"] = 0

    def _show(self, point: Point) -> Point:
        return point

    def subroutine(
        self, subproblem: Subproblem, done: Exit | None, warm: Point | None
    ) -> Steps[tuple[Point, bool]]:
        """A faster method, which checks the contraction by 1/8 that the proofs need.

        If the paper's count of steps runs out first, the paper's subroutine follows.
        """
        self.objective.details["ar_subproblems"] += 1
        start, sigma, term, base, span = subproblem
        point = warm or start
        steps = 0
        largest = self.smoothness
        momentum = Momentum(point)
        while steps < subproblem.steps(largest):
            root = math.sqrt((sigma + base.weight / 2) / (self.smoothness + term.weight))
            origin = momentum.ahead(point, limit=max((1 - root) / (1 + root), 0.0), restart=True)
            point = self._step(origin, term, RELAXATION)
            steps, largest = steps + 1, max(largest, self.smoothness)
            yield point
            mapping = (self.smoothness + term.weight) * (origin.x - point.x)
            # The mapping is free, but only an estimate: it says when the gradient is worth a look.
            estimate = norm(mapping - term.gradient(point.x) + base.gradient(point.x))
            if done and done(point.x, estimate) and done(point.x, self.residual(point, base)):
                return point, True
            if 9 * norm(mapping) <= sigma * max(norm(point.x - start.x), span):
                return point, False
        return (yield from super().subroutine(subproblem, done, None))

    def is_enough(self, term: ProximalTerm, x: Array, residual: float) -> bool:
        """This is all that Lemma 6.1 needs."""
        return residual <= term.weight / 3 * norm(x - term.centre)
