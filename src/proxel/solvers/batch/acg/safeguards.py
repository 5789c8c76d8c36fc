"""The restarts around AC-ACG, and the statistics that outlast them."""

import math
from collections.abc import Callable, Iterator

from proxel.core.problem import Point
from proxel.solvers.batch.acg.frame import State, Step
from proxel.solvers.line_search.backtracking import raised


class Curvatures:
    """The curvatures that a solve has observed."""

    def __init__(self) -> None:
        self._count = self._good = 0
        self._sum = self.largest = 0.0

    def add(self, observed: float, is_good: bool) -> dict[str, float]:
        """Count a step, and return the figures for `Result.details`."""
        self._count, self._good = self._count + 1, self._good + is_good
        self._sum, self.largest = self._sum + observed, max(self.largest, observed)
        return {
            "max_curvature": self.largest,
            "mean_curvature": self._sum / self._count,
            "good_share": self._good / self._count,
        }


def with_restarts(
    method: Callable[[State, float, int], Iterator[tuple[Step, float]]],
    start: Point,
    M: float,
    seen: Curvatures,
    ceiling: float,
) -> Iterator[Point]:
    """Begin again from the best point when a step leaves the domain or rises above `ceiling`.

    A trial point that (15) rejects is no iterate, and may be a stationary point far above the
    others. The driver gets it only if it is the lowest so far, and otherwise the last one again.
    """
    best = start
    shown = start
    first = 0
    while True:
        for step, C in method(State.at(best), M, first):
            if not (math.isfinite(C) and (step.origin.value <= ceiling or step.state.y is best)):
                break
            start.objective.details = seen.add(C, step.is_good(C))
            trial = step.descent
            if step.is_good(C) or trial.fun <= best.fun + start.objective.value_noise(best):
                shown = trial
            yield shown
            best = trial if trial.fun < best.fun else best
        M = raised(step.M, C)
        first = 1
