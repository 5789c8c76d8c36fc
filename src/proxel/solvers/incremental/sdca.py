"""Stochastic dual coordinate ascent."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.solver import InnerRun
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.dual import DualRule, DualRun


@dataclass(frozen=True)
class SDCA(IncrementalSolver):
    """Shalev-Shwartz and Zhang's proximal SDCA. It alone accepts losses that are not smooth."""

    name = "sdca"
    needs = Capability.MARGINS, Capability.CONVEXITY
    needs_on_rows = Capability.PER_ROW, Capability.SEPARABLE, Capability.ROWS

    def begin(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> InnerRun:
        return DualRun(start, rng, _Ascent())


@dataclass(frozen=True)
class _Ascent(DualRule):
    def update(
        self, loss: RowLoss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        loss.sample_ascent(y, margins, dual, reach, out)
