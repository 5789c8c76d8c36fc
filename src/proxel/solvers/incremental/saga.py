"""SAGA."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.problems.linear import LinearObjective, LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.batches import TableRun
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@dataclass(frozen=True)
class SAGA(IncrementalSolver):
    """Defazio, Bach and Lacoste-Julien's SAGA, with the step `1 / 3(L + kappa)`."""

    name = "saga"
    _exponent: ClassVar[float] = 0.0

    def begin(self, objective: Any, start: Any, rng: np.random.Generator) -> InnerRun:
        run = (_OnRows if isinstance(objective, LinearObjective) else _OnBatches)(
            objective, start, rng
        )
        run.exponent = self._exponent
        return run


@dataclass(frozen=True)
class NonconvexSAGA(SAGA):
    """SAGA with the step `1 / (3 L n^(2/3))`, for which Reddi et al. prove a nonconvex rate."""

    name = "nc-saga"
    is_baseline = True
    _exponent = 2 / 3


class _OnRows(VarianceReducedRun):
    exponent: float

    def run_pass(self) -> LinearPoint:
        smoothness = self.smoothness * len(self.order) ** self.exponent
        return self.take_steps(1 / (3 * (smoothness + self.kappa)), refresh=True)


class _OnBatches(TableRun):
    exponent: float

    def sweep(self) -> Point:
        point, length = self.point, 1 / (3 * self.smoothness * len(self.batches) ** self.exponent)
        for batch in self.shuffled():
            gradient = self.gradient(point.x, batch)
            point = self.step(point, gradient - self.table[batch] + self.mean, length)
            self.store(batch, gradient)
        return point
