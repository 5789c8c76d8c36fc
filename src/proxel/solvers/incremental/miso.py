"""Prox-MISO."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearObjective
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.batches import TableRun
from proxel.solvers.incremental.dual import DualRule, DualRun


@dataclass(frozen=True)
class MISO(IncrementalSolver):
    """Prox-MISO: Algorithms 1 and 2 of Lin's thesis.

    A step mixes a sample's lower bound with its tangent at the current point. The sum of the
    bounds is the certificate. Their constants `C_i` are not stored: the loss's conjugate gives
    the largest ones that the slopes allow.
    """

    name = "miso"
    needs = Capability.TERMS, Capability.CONVEXITY

    def begin(self, objective: Any, start: Any, rng: np.random.Generator) -> InnerRun:
        if not isinstance(objective, LinearObjective):
            return _OnBatches(objective, start, rng)
        return DualRun(objective, start, rng, _DampedTangent(objective.samples.loss.smoothness))


class _OnBatches(TableRun):
    """The table holds the slopes of the batches' lower bounds."""

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.kappa, self.centre = kappa, centre

    def sweep(self) -> Point:
        # Without enough curvature, a proximal term of its own at the last point supplies it.
        enough, known = self.smoothness / len(self.batches), self.objective.strong_convexity
        own = 1e-6 * enough if self.kappa else max(enough - known, 1e-6 * enough)
        centre = self.centre + own / (self.kappa + own) * (self.point.x - self.centre)
        length, damping = 1 / (self.kappa + own), min(1.0, (known + self.kappa + own) / enough / 2)
        point = self.objective.prox_point(centre - length * self.mean, length)
        for batch in self.shuffled():
            old = self.table[batch]
            self.store(batch, old + damping * (self.gradient(point.x, batch) - old))
            point = self.objective.prox_point(centre - length * self.mean, length)
        return point


@dataclass(frozen=True)
class _DampedTangent(DualRule):
    smoothness: float

    def update(
        self, loss: RowLoss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        damping = min(1.0, 0.5 / (self.smoothness * reach))  # min(1, n (mu + kappa) / 2L)
        loss.sample_slopes(y, margins, out)
        for k in range(len(out)):
            out[k] = (1.0 - damping) * dual[k] + damping * out[k]
