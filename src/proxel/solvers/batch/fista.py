"""The accelerated proximal gradient method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point, Problem
from proxel.core.solver import Solver
from proxel.solvers.parts.curvature import RELAXATION, backtrack, estimate_smoothness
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
        point = origin = start
        smoothness, weight = estimate_smoothness(start), 1.0
        while True:
            previous = point
            point, smoothness = backtrack(origin, max(RELAXATION * smoothness, 1e-300))
            yield point
            step = point.x - previous.x
            if (origin.x - point.x) @ step > 0:
                weight = 1.0
            following = (1 + math.sqrt(1 + 4 * weight**2)) / 2
            origin = (
                objective.at(point.x + (weight - 1) / following * step) if weight > 1 else point
            )
            weight = following
            if not (np.isfinite(origin.gradient).all() and math.isfinite(origin.value)):
                origin, weight = point, 1.0
