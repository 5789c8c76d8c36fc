"""NASCAR as `auto` runs it on a function. It reports what ran, and gives up sooner."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from proxel.core.problem import Point
from proxel.core.solver import Stalled, stalling_after
from proxel.problems.function.kinks import CREEP, KINKED, jumps_between
from proxel.solvers.batch.accumulative.nascar import NASCAR
from proxel.solvers.batch.accumulative.quasi_newton import QuasiNewtonStages
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps, Subproblem
from proxel.solvers.batch.lbfgs import LBFGS

_WINDOW = 15  # Steps of AR. They are gradient steps, which gain at once where anything can.
_MOST_SLOW_WINDOWS = 3  # In a row, with neither a fair gain nor a smaller residual.
_MOST_CALLS_ABOVE = 40  # Those that AR gets to come back down to the value that L-BFGS has reached.
_MOST_TRIALS = 40  # Of one step. From far up a wall, it would backtrack hundreds of times.
_CLEAR = 100  # A wrong gradient can gain about as much as the noise at every step, for ever.


class _ReportingStages(QuasiNewtonStages):
    _steps = 0
    _slow_windows = 0
    # Of AR's own points, since it may begin above L-BFGS's best and end below.
    _lowest = _least_residual = math.inf
    _before_window = math.inf, math.inf
    _level_at: int | None = None  # The count of calls when AR began, or last matched L-BFGS.

    def attempt(
        self, point: Point, mu: float, suffices: Callable[[Point], bool]
    ) -> Steps[tuple[Point, bool]]:
        before = self._reached
        found = yield from super().attempt(point, mu, suffices)
        if self._reached.fun < before.fun - self.objective.value_noise(before):
            self._level_at = None
        return found

    def subroutine(
        self, subproblem: Subproblem, done: Exit | None, warm: Point | None
    ) -> Steps[tuple[Point, bool]]:
        if self.objective.ran[-1] != NASCAR.name:
            self.objective.ran.append(NASCAR.name)
        return super().subroutine(subproblem, done, warm)

    def _step(self, origin: Point, term: ProximalTerm, relaxation: float = 1.0) -> Point:
        with stalling_after(self.objective, _MOST_TRIALS):
            point = super()._step(origin, term, relaxation)
        self._stop_if_above(point)
        self._steps += 1
        self._lowest = min(self._lowest, point.fun)
        self._least_residual = min(self._least_residual, self.residual(origin))
        if self._steps % _WINDOW == 1:
            self._stop_if_stuck(origin, point)
            self._before_window = self._lowest, self._least_residual
        return point

    def backtracking(self, point: Point, sigma: float, term: ProximalTerm, guess: float) -> float:
        with stalling_after(self.objective, _MOST_TRIALS):
            return super().backtracking(point, sigma, term, guess)

    def _stop_if_above(self, point: Point) -> None:
        calls = self.objective.nfev
        best = self._reached
        if self._level_at is None or point.fun <= best.fun + self.objective.value_noise(best):
            self._level_at = calls
        if calls - self._level_at > _MOST_CALLS_ABOVE:
            raise Stalled

    def _stop_if_stuck(self, origin: Point, point: Point) -> None:
        objective = self.objective
        fun, residual = self._before_window
        fall = fun - self._lowest
        size = min(abs(point.fun), objective.start.fun - point.fun)
        if self._least_residual < 0.8 * residual or fall > CREEP * size:
            self._slow_windows = 0
            return
        self._slow_windows += 1
        if not fall > _CLEAR * objective.value_noise(point):
            raise Stalled
        if jumps_between(origin, point):
            objective.stall_advice = KINKED
            raise Stalled
        if self._slow_windows == _MOST_SLOW_WINDOWS:
            raise Stalled


@dataclass(frozen=True, kw_only=True)
class DefaultNASCAR(NASCAR):
    """Until it needs AR, its iterates are those of `LBFGS`, and `Result.solver` says so."""

    name = LBFGS.name

    @property
    def _practical(self) -> type[Stages]:
        return _ReportingStages
