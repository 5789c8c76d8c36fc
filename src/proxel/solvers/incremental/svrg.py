"""Prox-SVRG."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.solver import InnerRun
from proxel.problems.linear import LinearObjective, LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@dataclass(frozen=True)
class SVRG(IncrementalSolver):
    """Xiao and Zhang's Prox-SVRG: a full gradient, then a pass with the step `1 / (L + kappa)`."""

    name = "svrg"

    def begin(self, objective: LinearObjective, start: Any, rng: np.random.Generator) -> InnerRun:
        return _Run(objective, start, rng)


class _Run(VarianceReducedRun):
    def run_pass(self) -> LinearPoint:
        self.mean_gradient, self.stored = self.point.gradient, self.point.slopes
        return self.take_steps(1 / (self.smoothness + self.kappa), refresh=False)
