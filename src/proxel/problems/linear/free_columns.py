"""Dual variables for a model in which some coefficients have no penalty.

The conjugate of such a penalty is finite only if the dual variables are orthogonal to those
columns. A Newton step on the unpenalised coefficients, applied to the slopes, makes them so.
"""

from typing import TYPE_CHECKING

import numpy as np

from proxel.core.arrays import Array
from proxel.problems.linear.point import LinearPoint

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective

_LEFT_OVER = 1e-14  # A correlation this small is rounding.


def orthogonalise(
    objective: "LinearObjective", point: LinearPoint, duals: Array, places: Array
) -> Array | None:
    """Slopes near `duals`, in the conjugate's domain, that do not pull on the flat `places`.

    Nor do they pull on the intercept. Returns None if none were found.
    """
    samples, (side, width) = objective.samples, objective.shape
    loss, y = samples.loss, samples.targets
    columns = np.unique(places // width)
    part = objective.design.take_columns(columns)
    is_held = np.zeros(objective.shape, bool)
    is_held.flat[places], is_held[-1] = True, True
    is_held = is_held[np.append(columns, side - 1)] & (part.all_variances > 0)[:, None]
    held = np.flatnonzero(is_held)
    units = np.sqrt(part.all_variances).repeat(width)[held]
    low, high = loss.slope_range(y[:, None])
    goal = _LEFT_OVER * np.sqrt(samples.mean_size(duals, duals))
    for _ in range(6):
        objective.passes += 2 * part.entries / max(objective.design.entries, 1)
        pull = part.multiply_transposed(samples.weigh(duals)).ravel()[held] / units
        if not np.abs(pull).max(initial=0.0) > goal:
            return duals if np.isfinite(pull).all() else None
        room = np.minimum(duals - low, high - duals)
        room = point.curvatures * (room > 0) if loss.is_smooth else np.maximum(room, 0.0)
        factors = loss.hessian_factors(y, duals, room) * np.sqrt(samples.weights)[:, None]
        hessian = part.gram(np.arange(part.n), factors, np.float64)
        loss.fold_hessian(hessian, width)
        hessian = hessian[np.ix_(held, held)] / units / units[:, None]
        if not np.isfinite(hessian).all():
            return None
        step = np.zeros(is_held.shape)
        step.flat[held] = np.linalg.lstsq(hessian, pull, rcond=1e-15)[0] / units
        duals = loss.moved_slopes(y, duals, room, -part.multiply(step))
    return None
