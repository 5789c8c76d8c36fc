"""A Newton step on some coefficients, applied to the dual variables alone.

It gives them a chosen pull on those coefficients. Unpenalised ones need a pull of exactly zero.
On the others it removes errors that rounding in the coefficients would leave.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lstsq

from proxel.core.arrays import Array
from proxel.problems.linear.point import LinearPoint

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective

_LEFT_OVER = 1e-14  # A correlation this small is rounding.


def steer_duals(
    objective: "LinearObjective", point: LinearPoint, duals: Array, is_held: Array, wanted: Array
) -> tuple[Array, bool]:
    """Slopes near `duals`, in the conjugate's domain, whose gradient is `wanted` where `is_held`.

    The intercept's is to be zero. Also returns whether all that was reached.
    """
    samples, width = objective.samples, objective.shape[1]
    loss, y = samples.loss, samples.targets
    columns = np.unique(np.flatnonzero(is_held) // width)
    part, places = objective.design.take_columns(columns), objective.places(columns)
    units = np.sqrt(part.all_variances).repeat(width)
    held = np.flatnonzero(np.append(is_held, [True] * width)[places] & (units > 0))
    units, wanted = units[held], np.append(wanted, np.zeros(width))[places[held]]
    low, high = loss.slope_range(y[:, None])
    goal = _LEFT_OVER * np.sqrt(samples.mean_size(duals, duals))
    for attempts_left in reversed(range(6)):
        objective.passes += 2 * part.entries / max(objective.design.entries, 1)
        error = (part.multiply_transposed(samples.weigh(duals)).ravel()[held] - wanted) / units
        size = np.abs(error).max(initial=0.0)
        if not (attempts_left and size > goal / (30 if attempts_left > 3 else 1)):
            break
        room = np.minimum(duals - low, high - duals)
        room = point.curvatures * (room > 0) if loss.is_smooth else np.maximum(room, 0.0)
        factors = loss.hessian_factors(y, duals, room) * np.sqrt(samples.weights)[:, None]
        hessian = part.gram(np.arange(part.n), factors, np.float64)
        loss.fold_hessian(hessian, width)
        hessian = hessian[np.ix_(held, held)] / units / units[:, None]
        if not np.isfinite(hessian).all():
            break
        step = np.zeros((part.d + 1, width))
        step.flat[held] = lstsq(hessian, error, cond=1e-15, lapack_driver="gelsy")[0] / units
        duals = loss.moved_slopes(y, duals, room, -part.multiply(step))
    return duals, bool(size <= goal)
