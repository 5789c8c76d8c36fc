"""FISTA on some columns of a linear model with a group penalty, each group at its own pace."""

import numpy as np

from proxel.arrays import Array
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.solvers.line_search.backtracking import RELAXATION, curvature, raised
from proxel.solvers.momentum import advance

_MOST_STEPS = 300


def descend_on_groups(point: LinearPoint, columns: Array, accuracy: float) -> tuple[Array, int]:
    """Until a step is `accuracy` times as long as the first. Returns `x` and the steps taken."""
    objective, places = point.objective, point.objective.places(columns)
    part = objective.restricted(columns)
    best = previous = origin = LinearPoint(part, point.x[places], point.margins)
    metric, level, weight, goal = _metric(part), 1.0, 1.0, 0.0
    for count in range(1, _MOST_STEPS + 1):
        level *= RELAXATION
        while True:
            steps = 1 / (level * metric)
            x = origin.x - steps * origin.gradient
            x[part.penalised] = part.penalty.prox(x[part.penalised], steps[part.penalised])
            trial, step = part.at(x), x - origin.x
            length = float(step @ (metric * step))
            observed = curvature(origin, trial) * float(step @ step) / length if length else 0.0
            if observed <= level:
                break
            level = raised(level, observed)
        best = trial if trial.fun <= best.fun else best
        goal = goal or accuracy**2 * level**2 * length
        if level**2 * length <= goal and count >= 10:
            break
        if (metric * step) @ (x - previous.x) < 0:
            weight = 1.0
        share, weight = advance(weight)
        origin, previous = previous.towards(trial, 1 + share), trial
    x = point.x.copy()
    x[places] = (trial if trial.fun <= best.fun + part.value_noise(best) else best).x
    objective.take_counts(part)
    part.release()
    return x, count


def _metric(objective: LinearObjective) -> Array:
    """Each coordinate's variance, raised to the largest of its group."""
    variances = objective.design.all_variances.repeat(objective.shape[1])
    variances[objective.penalised] = objective.blocks.closure(variances[objective.penalised])
    return np.where(variances > 0, variances, 1.0)
