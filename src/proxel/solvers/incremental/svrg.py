"""Prox-SVRG."""

from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun
from proxel.margins.objective import LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.batches import BatchRun
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@dataclass(frozen=True)
class SVRG(IncrementalSolver):
    """Xiao and Zhang's Prox-SVRG: a full gradient, then a pass with the step `1 / (L + kappa)`."""

    name = "svrg"
    has_table = False

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        if isinstance(start, LinearPoint):
            return _OnRows(start, rng, self.is_baseline)
        return _OnBatches(objective, start, rng, self.is_baseline)


@dataclass(frozen=True)
class NonconvexSVRG(SVRG):
    """SVRG with the step `1 / (L n^(2/3))`, for which Reddi et al. prove a nonconvex rate."""

    name = "nc-svrg"
    is_baseline = True


class _OnRows(VarianceReducedRun):
    def run_pass(self) -> LinearPoint:
        self.mean_gradient, self.stored = self.point.loss_gradient, self.point.slopes
        smoothness = self.smoothness * self.slowdown
        return self.take_steps(1 / (smoothness + self.kappa), refresh=False)


class _OnBatches(BatchRun):
    def sweep(self) -> Point:
        point = anchor = self.point
        length = 1 / (self.smoothness * self.slowdown)
        for batch in self.shuffled():
            change = self.gradient(point.x, batch) - self.gradient(anchor.x, batch)
            point = self.step(point, anchor.gradient + change, length)
        return point
