"""SAGA."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.solver import InnerRun
from proxel.problems.linear import LinearObjective, LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@dataclass(frozen=True)
class SAGA(IncrementalSolver):
    """Defazio, Bach and Lacoste-Julien's SAGA, with the step `1 / 3(L + kappa)`."""

    name = "saga"

    def begin(self, objective: LinearObjective, start: Any, rng: np.random.Generator) -> InnerRun:
        return _Run(objective, start, rng)


class _Run(VarianceReducedRun):
    def run_pass(self) -> LinearPoint:
        return self.take_steps(1 / (3 * (self.smoothness + self.kappa)), refresh=True)
