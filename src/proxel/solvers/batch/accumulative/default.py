"""NASCAR as `auto` runs it on a function. It reports what ran, and gives up sooner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.problems.function.judged import JudgedObjective
from proxel.solvers.batch.accumulative.nascar import NASCAR
from proxel.solvers.batch.accumulative.quasi_newton import QuasiNewtonStages
from proxel.solvers.batch.accumulative.stages import Exit, Stages, Steps, Subproblem
from proxel.solvers.batch.lbfgs import LBFGS

_MOST_IDLE = 40  # Calls.
_CLEAR = 100  # A wrong gradient can gain about as much as the noise at every step, for ever.


class _ReportingStages(QuasiNewtonStages):
    def subroutine(
        self, subproblem: Subproblem, done: Exit | None, warm: Point | None
    ) -> Steps[tuple[Point, bool]]:
        if self.objective.ran[-1] != NASCAR.name:
            self.objective.ran.append(NASCAR.name)
        return super().subroutine(subproblem, done, warm)


@dataclass(frozen=True, kw_only=True)
class DefaultNASCAR(NASCAR):
    """Until it needs AR, its iterates are those of `LBFGS`, and `Result.solver` says so."""

    name = LBFGS.name

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        """AR's gradient steps gain at once where anything can, so it gets few calls to show it."""
        floor = objective.floor if isinstance(objective, JudgedObjective) else None
        lowest = math.inf  # Of AR's own points. It may begin above L-BFGS's best, and end below.
        gained_at = 0
        for point in super().iterate(objective, start, rng):
            yield point
            if not floor or objective.ran[-1] != NASCAR.name:
                continue
            if point.fun < lowest - _CLEAR * objective.value_noise(point):
                lowest = point.fun
                gained_at = objective.nfev
            if min(floor.idle_calls, objective.nfev - gained_at) > _MOST_IDLE:
                return

    @property
    def _practical(self) -> type[Stages]:
        return _ReportingStages
