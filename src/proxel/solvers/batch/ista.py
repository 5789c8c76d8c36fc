"""The proximal gradient method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun, InnerSolver
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.tolerances import TINY


@dataclass(frozen=True)
class ISTA(InnerSolver):
    """Proximal gradient steps, with a step size that backtracks and grows again."""

    name = "ista"
    needs = Capability.SUM, Capability.GRADIENT

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        return _Run(start)


class _Run(InnerRun):
    def __init__(self, start: Point) -> None:
        self.point, self.kappa, self.centre = start, 0.0, start.x
        self.smoothness = estimate_smoothness(start, rounds=3)

    def suggest_kappa(self) -> float:
        return self.smoothness - 2 * self.point.objective.strong_convexity

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.point, self.kappa, self.centre = warm_start(), kappa, centre

    def run_pass(self) -> Point:
        # Below kappa, a smaller L barely lengthens the step.
        guess = max(RELAXATION * self.smoothness, 1e-3 * self.kappa, TINY)
        self.point, self.smoothness = backtrack(self.point, guess, self.kappa, self.centre)
        return self.point
