"""The accelerated proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import Solver
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.solvers.momentum import Momentum
from proxel.tolerances import TINY


@dataclass(frozen=True)
class FISTA(Solver):
    """Beck and Teboulle's FISTA, with backtracking and O'Donoghue and Candès's gradient restart."""

    name = "fista"
    needs = Capability.SUM, Capability.GRADIENT

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        point, momentum, smoothness = start, Momentum(start), estimate_smoothness(start)
        while True:
            origin = momentum.ahead(point, restart=True)
            point, smoothness = backtrack(origin, max(RELAXATION * smoothness, TINY))
            yield point
