"""A line search for linear models, which costs no pass beyond the full step's."""

import math

from proxel.arrays import Array
from proxel.margins.objective import LinearPoint
from proxel.solvers.line_search.backtracking import proximal_term
from proxel.tolerances import noise


def settle(origin: LinearPoint, trial: LinearPoint, share: float) -> tuple[LinearPoint, float]:
    """Go on from an accepted `share` of the step to where the slope has flattened.

    A step that stops short of the rows that blocked it would teach the next model nothing.
    """
    objective, step = origin.objective, trial.x - origin.x

    def slope(point: LinearPoint) -> float:
        of_penalty = objective.subgradient(point, objective.concave_gradient(point.x))
        return point.loss_slope(origin, trial) + float(of_penalty @ step)

    best = point = origin.towards(trial, share)
    low = 0.0
    high = min(10 * share, 1.0)
    best_share = share
    flat = 0.5 * (origin.fun - point.fun) / share
    for _ in range(20):
        if abs(steepness := slope(point)) <= flat:
            break
        low, high = (share, high) if steepness < 0 else (low, share)
        share = (low + high) / 2
        point = origin.towards(trial, share)
        if point.fun < best.fun:
            best, best_share = point, share
    return best, best_share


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
    if origin.has_gradient or origin.objective.concave:
        linear = float(origin.gradient @ (trial.x - origin.x))
    else:
        linear = origin.loss_slope(origin, trial)
    promised = min(
        linear
        + origin.objective.penalty_value(trial.x)
        + proximal_term(trial, kappa, centre)
        - (before - origin.value),
        0.0,
    )
    slack = (
        noise(before) + noise(origin.margin_size) if total(trial) - before > 0.1 * promised else 0.0
    )
    point, share = trial, 1.0
    while share > 1e-30 and math.isfinite(promised):
        change = total(point) - before
        if change <= 0.1 * share * promised + slack:
            return point, share
        parabola = -promised * share / (2 * (change - promised * share))
        share *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        point = origin.towards(trial, share)
    return origin, 0.0
