"""Newton's method on the hinge loss, by the method of multipliers.

A proximal term `softness/2 (a - a_old)^2` on each dual variable rounds the hinge's corner, and
moves it by `softness * a_old`. The slopes at the rounded problem's solution are the next `a_old`.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from proxel.core.arrays import Array
from proxel.losses import Hinge
from proxel.problems.linear import LinearObjective, LinearPoint

_STEPS_PER_STAGE = 30


@dataclass(frozen=True)
class _RoundedHinge(Hinge):
    """A target's sign is the label, and its size is the margin from which the loss is zero."""

    softness: float
    is_smooth = True

    def value(self, y: float, margin: float) -> float:
        shortfall = abs(y) - math.copysign(1.0, y) * margin
        dual = abs(self.slope(y, margin))
        return dual * (shortfall - 0.5 * self.softness * dual)

    def slope(self, y: float, margin: float) -> float:
        label = math.copysign(1.0, y)
        return -label * min(max((abs(y) - label * margin) / self.softness, 0.0), 1.0)

    def curvature(self, y: float, margin: float) -> float:
        return 1.0 / self.softness if 0.0 < abs(self.slope(y, margin)) < 1.0 else 0.0


def by_multipliers(
    objective: LinearObjective,
    point: LinearPoint,
    descend: Callable[[LinearPoint], Iterator[LinearPoint]],
) -> Iterator[LinearPoint]:
    samples, softness, error = objective.samples, 3.0, 1.0
    duals: Array = np.zeros(objective.design.n)
    while True:
        targets = samples.targets * (1 + softness * duals)
        stage = objective.variant(
            samples=replace(samples, loss=_RoundedHinge(softness), targets=targets)
        )
        steps = descend(LinearPoint(stage, point.x, point.margins))
        for count, step in enumerate(itertools.islice(steps, _STEPS_PER_STAGE), start=1):
            objective.take_counts(stage)
            point = LinearPoint(objective, step.x, step.margins)
            point.duals = step.slopes
            is_solved = (stage.estimate_error(step) or 0.0) <= 0.01 * error
            if is_solved or count == _STEPS_PER_STAGE:
                error = objective.certify(point).error
            yield point
            if is_solved:
                break
        # A sharper corner needs fewer stages, each of more steps.
        if count < _STEPS_PER_STAGE:
            duals, softness = (
                np.abs(step.slopes[:, 0]),
                max(softness / (4 if count < 10 else 2), 1e-7),
            )
        stage.release()
