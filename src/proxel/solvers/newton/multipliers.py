"""Second-order methods on hinge losses, by the method of multipliers.

A proximal term `softness/2 (a - a_old)^2` on each dual variable rounds the hinge's corner, and
moves it by `softness * a_old`. The slopes at the rounded problem's solution are the next `a_old`.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from proxel.arrays import Array
from proxel.losses.rounded import Rounded
from proxel.margins.objective import LinearObjective, LinearPoint

_STEPS_PER_STAGE = 30  # A stage that needs more goes on with the same rounding.
_QUICK_STAGE = 10  # After one with fewer steps, the corner is sharpened twice as much.
_STAGE_ACCURACY = 0.01  # A stage is solved at this share of the true problem's error.
_FIRST_SOFTNESS = 3.0  # Nearly all rows then lie on the rounded part.
_LEAST_MOVE = 1e-7  # Of a corner, in the units of the margins. Rounding would hide a smaller one.


def _imbalance(point: LinearPoint) -> float:
    """The intercept's share of the slopes, which the estimate of the error takes for zero."""
    if not point.objective.design.constant:
        return 0.0
    weights = point.objective.samples.weights
    total = (weights @ np.abs(point.slopes)).sum()
    return float(np.abs(weights @ point.slopes).sum() / (total or 1.0))


def _past_the_corner(point: LinearPoint) -> LinearPoint:
    """If only rounding keeps margins short of one, a slightly larger model has no loss at all."""
    if point.objective.samples.loss.kinks or not 1e-8 * point.fun < point.value < 1e-8:
        return point
    factors = 1 + np.geomspace(1e-12, 1e-7, 6)
    larger = (
        LinearPoint(point.objective, each * point.x, each * point.margins) for each in factors
    )
    return min([point, *larger], key=lambda each: each.fun)


def by_multipliers(
    objective: LinearObjective,
    point: LinearPoint,
    descend: Callable[[LinearPoint], Iterator[LinearPoint]],
) -> Iterator[LinearPoint]:
    """The steps of `descend` on each rounded problem, as points of the true one."""
    samples = objective.samples
    error = 1.0
    # A hinge's margins are of size 1, but residuals have the units of the targets.
    unit = (objective.start.fun or 1.0) if samples.loss.kinks else 1.0
    softness = _FIRST_SOFTNESS * unit
    duals: Array = np.zeros_like(point.margins)
    while True:
        loss = Rounded(samples.row_loss, samples.targets, duals, softness, unit)
        rows, _ = loss.encode(samples.targets, samples.weights)
        stage = objective.variant(samples=replace(samples, loss=loss, targets=rows))
        steps = descend(LinearPoint(stage, point.x, point.margins))
        for count, step in enumerate(itertools.islice(steps, _STEPS_PER_STAGE), start=1):
            objective.take_counts(stage)
            point = _past_the_corner(LinearPoint(objective, step.x, step.margins))
            point.duals = step.slopes
            stage_error = max(stage.estimate_error(step) or 0.0, _imbalance(step))
            is_solved = stage_error <= _STAGE_ACCURACY * error
            if is_solved or count == _STEPS_PER_STAGE:
                error = objective.certify(point).error
            yield point
            if is_solved:
                break
        # A sharper corner needs fewer stages, each of more steps.
        if count < _STEPS_PER_STAGE:
            duals = step.slopes
            least = unit * min(_LEAST_MOVE / (np.abs(duals).max() or 1.0), _FIRST_SOFTNESS)
            softness = max(softness / (4 if count < _QUICK_STAGE else 2), least)
        stage.release()
