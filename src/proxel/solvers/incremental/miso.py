"""Prox-MISO."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.solver import InnerRun
from proxel.losses.base import Loss
from proxel.problems.linear import LinearObjective
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.dual import DualRule, DualRun


@dataclass(frozen=True)
class MISO(IncrementalSolver):
    """Prox-MISO: Algorithms 1 and 2 of Lin's thesis.

    A step mixes a sample's lower bound with its tangent at the current point. The sum of the
    bounds is the certificate. Their constants `C_i` are not stored: the loss's conjugate gives
    the largest ones that the slopes allow.
    """

    name = "miso"

    def begin(self, objective: LinearObjective, start: Any, rng: np.random.Generator) -> InnerRun:
        return DualRun(objective, start, rng, _DampedTangent(objective.samples.loss.smoothness))


@dataclass(frozen=True)
class _DampedTangent(DualRule):
    smoothness: float

    def update(
        self, loss: Loss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        damping = min(1.0, 0.5 / (self.smoothness * reach))  # min(1, n (mu + kappa) / 2L)
        loss.sample_slopes(y, margins, out)
        for k in range(len(out)):
            out[k] = (1.0 - damping) * dual[k] + damping * out[k]
