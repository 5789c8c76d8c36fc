"""A change of course, for when the solver that looked fastest is not."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point, Problem
from proxel.core.solver import Solver, Stalled


@dataclass(frozen=True)
class Relay(Solver):
    """Runs `first` for at most `iterations`, then `second`: from where that got to, if it is near.

    If `second` in turn can make no step, `first` goes on.
    """

    first: Solver
    second: Solver
    iterations: int

    @property
    def name(self) -> str:
        return self.first.name

    @property
    def by_rows(self) -> bool:
        return self.first.by_rows or self.second.by_rows

    def objection(self, problem: Problem) -> str | None:
        return self.first.objection(problem) or self.second.objection(problem)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        first, point = self.first.iterate(objective, start, rng), start
        with contextlib.suppress(Stalled):
            for point in itertools.islice(first, self.iterations):
                yield point
        objective.ran.append(self.second.name)
        is_near = point.fun < start.fun and objective.certify(point).error < 0.5
        with contextlib.suppress(Stalled):
            yield from self.second.iterate(objective, point if is_near else start, rng)
        for point in itertools.islice(first, 1):
            objective.ran.append(self.first.name)
            yield point
        yield from first
