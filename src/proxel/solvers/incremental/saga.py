"""SAGA."""

from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun
from proxel.margins.objective import LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.batches import TableRun
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@dataclass(frozen=True)
class SAGA(IncrementalSolver):
    """Defazio, Bach and Lacoste-Julien's SAGA, with the step `1 / 3(L + kappa)`."""

    name = "saga"

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        if isinstance(start, LinearPoint):
            return _OnRows(start, rng, self.is_baseline)
        return _OnBatches(objective, start, rng, self.is_baseline)


@dataclass(frozen=True)
class NonconvexSAGA(SAGA):
    """SAGA with the step `1 / (3 L n^(2/3))`, for which Reddi et al. prove a nonconvex rate."""

    name = "nc-saga"
    is_baseline = True


class _OnRows(VarianceReducedRun):
    def run_pass(self) -> LinearPoint:
        smoothness = self.smoothness * self.slowdown
        return self.take_steps(1 / (3 * (smoothness + self.kappa)), refresh=True)


class _OnBatches(TableRun):
    def sweep(self) -> Point:
        point, length = self.point, 1 / (3 * self.smoothness * self.slowdown)
        for batch in self.shuffled():
            gradient = self.gradient(point.x, batch)
            point = self.step(point, gradient - self.table[batch] + self.mean, length)
            self.store(batch, gradient)
        return point
