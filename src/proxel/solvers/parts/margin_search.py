"""A line search for linear models, which costs no pass beyond the full step's."""

import math

import numpy as np

from proxel.core.arrays import Array, noise
from proxel.problems.linear import LinearPoint
from proxel.solvers.parts.curvature import proximal_term


def search_segment(
    origin: LinearPoint, trial: LinearPoint, kappa: float, centre: Array
) -> tuple[LinearPoint, float]:
    """Go towards `trial` until `f + h + kappa/2 |x - centre|^2` falls enough (Armijo's rule).

    Returns the point and its share of the step, which is zero if there is no such point.
    """

    def total(point: LinearPoint) -> float:
        return point.fun + proximal_term(point, kappa, centre)

    before = total(origin)
    if total(trial) <= before - 1e-3 * abs(before):
        return trial, 1.0
    weighted = origin.objective.samples.weigh(origin.slopes)
    rest = origin.objective.penalty_value(trial.x) + proximal_term(trial, kappa, centre)
    promised = (
        float(np.vdot(weighted, trial.margins - origin.margins)) + rest - (before - origin.value)
    )
    promised = min(promised, 0.0)
    slack = noise(before) + noise(float(np.abs(weighted * origin.margins).sum()))
    point, share = trial, 1.0
    while share > 1e-30 and math.isfinite(promised):
        change = total(point) - before
        if change <= 0.1 * share * promised + slack:
            return point, share
        parabola = -promised * share / (2 * (change - promised * share))
        share *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        point = origin.towards(trial, share)
    return origin, 0.0
