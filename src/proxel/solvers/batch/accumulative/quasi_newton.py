"""L-BFGS gets the first try at each round of SCAR and NASCAR."""

import itertools
import math
from collections.abc import Callable, Iterator

from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.practical import PracticalStages
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Steps
from proxel.solvers.batch.lbfgs import descend, first_memory
from proxel.solvers.line_search.backtracking import secant

_C1 = math.sqrt(2) * (3 + 16 * math.sqrt(2 * 4))  # Of Theorem 4.1.
_STRIDE = 8  # Steps between tests. L-BFGS goes on whatever they say, so a late one wastes nothing.


class QuasiNewtonStages(PracticalStages):
    """One run of L-BFGS on `f + h` lasts through all rounds, and so does its memory.

    A round ends on a test of its last point, so the proofs do not care who found that point.
    """

    def __init__(self, start: Point, known_smoothness: float | None) -> None:
        self._memory, self._reached = first_memory(start), start
        self._points: Iterator[Point] = descend(start, self._memory)
        super().__init__(start, known_smoothness)
        self._largest, self._ar_steps = self.smoothness, 0

    def _first_guess(self, start: Point) -> float:
        """The first step serves as the paper's `z_0`: it costs nothing, and obeys the bounds."""
        first = next(self._points, None)
        if first is None:
            return super()._first_guess(start)
        self._points = itertools.chain([first], self._points)
        return secant(start, first) or 1e-4 / self._memory.scale

    def _step(self, origin: Point, term: ProximalTerm, relaxation: float = 1.0) -> Point:
        self._ar_steps += 1
        return super()._step(origin, term, relaxation)

    def attempt(
        self, point: Point, mu: float, suffices: Callable[[Point], bool]
    ) -> Steps[tuple[Point, bool]]:
        """L-BFGS gets as many steps as Theorem 4.1 allows the run of AR that it would save.

        If it lost the last round, it gets at most a few times the steps that AR then needed.
        """
        if point.fun < self._reached.fun - self.objective.value_noise(point):
            self._reached, self._points = point, descend(point, self._memory)
        most = max(4 * self._ar_steps, 200) if self._ar_steps else math.inf
        steps = self._ar_steps = 0
        while steps + _STRIDE <= min(4 + _C1 * math.sqrt(10 * self._largest / mu), most):
            before = self._reached
            for step in itertools.islice(self._points, _STRIDE):
                self._reached = self.latest = step
                yield step
            if self._reached is before:
                break
            steps += _STRIDE
            if not self.is_known:
                self.M = self.smoothness = secant(before, self._reached) or self.smoothness
                self._largest = max(self._largest, self.smoothness)
            if suffices(self._reached):
                return self._reached, True
        reached = self._reached
        is_better = reached.fun <= point.fun and self.residual(reached) <= self.residual(point)
        return reached if is_better else point, False
