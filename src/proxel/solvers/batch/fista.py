"""The accelerated proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point, Problem
from proxel.core.solver import Solver
from proxel.solvers.parts.curvature import RELAXATION, backtrack, estimate_smoothness
from proxel.solvers.parts.momentum import Momentum
from proxel.solvers.parts.requirements import needs_gradient


@dataclass(frozen=True)
class FISTA(Solver):
    """Beck and Teboulle's FISTA, with backtracking and O'Donoghue and Candès's gradient restart."""

    name = "fista"

    def objection(self, problem: Problem) -> str | None:
        return needs_gradient(problem)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        point, momentum, smoothness = start, Momentum(start), estimate_smoothness(start)
        while True:
            origin = momentum.ahead(point, restart=True)
            point, smoothness = backtrack(origin, max(RELAXATION * smoothness, 1e-300))
            yield point
