"""A fast solver, watched over by one with a guarantee."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point, Problem
from proxel.core.solver import Solver, Stalled
from proxel.tolerances import noise

_GRACE = 1000  # Iterations in which the fast solver must halve its best residual.
_TURN = 100  # Iterations that the sure solver then gets.


@dataclass(frozen=True)
class Fallback(Solver):
    """Runs `fast`. Whenever that fails to halve the residual in time, `sure` gets a turn.

    `sure` always goes on with the same run, so its bound holds up to a constant factor and a
    logarithmic term. `fast` restarts from a better point that `sure` finds, and if `fast` can
    make no step, `sure` carries on alone.
    """

    fast: Solver
    sure: Solver

    @property
    def name(self) -> str:
        return self.fast.name

    def objection(self, problem: Problem) -> str | None:
        return self.fast.objection(problem) or self.sure.objection(problem)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        point, record, waited = start, math.inf, 0
        fast, sure = self.fast.iterate(objective, start, rng), None
        while True:
            try:
                while waited < _GRACE:
                    yield (point := next(fast))
                    residual = objective.residual(point)
                    record, waited = (
                        (residual, 0) if residual <= record / 2 else (record, waited + 1)
                    )
                turn: int | None = _TURN
            except (StopIteration, Stalled):
                turn = None
            if sure is None:
                objective.ran.append(self.sure.name)
                sure = self.sure.iterate(objective, point, rng)
            other, waited = point, 0
            for other in itertools.islice(sure, turn):
                yield other
            if turn is None:
                return
            if other.fun < point.fun - noise(point.fun):
                point, fast = other, self.fast.iterate(objective, other, rng)
