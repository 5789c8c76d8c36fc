"""Stochastic dual coordinate ascent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.problem import Problem
from proxel.core.solver import InnerRun
from proxel.losses.base import Loss
from proxel.problems.linear import LinearObjective
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.dual import DualRule, DualRun
from proxel.solvers.parts.requirements import (
    needs_convexity,
    needs_coordinate_prox,
    needs_linear_model,
)


@dataclass(frozen=True)
class SDCA(IncrementalSolver):
    """Shalev-Shwartz and Zhang's proximal SDCA. It alone accepts losses that are not smooth."""

    name = "sdca"

    def objection(self, problem: Problem) -> str | None:
        return (
            needs_linear_model(problem)
            or needs_convexity(problem)
            or needs_coordinate_prox(problem)
        )

    def begin(self, objective: LinearObjective, start: Any, rng: np.random.Generator) -> InnerRun:
        return DualRun(objective, start, rng, _Ascent())


@dataclass(frozen=True)
class _Ascent(DualRule):
    def update(
        self, loss: Loss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        loss.sample_ascent(y, margins, dual, reach, out)
