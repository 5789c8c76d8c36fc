"""A Newton step on some coefficients, applied to the dual variables alone.

It gives them a chosen correlation with those columns. Unpenalised ones need exactly zero. On the
others it removes errors that rounding in the coefficients would leave.
"""

import numpy as np
from scipy.linalg import lstsq

from proxel.arrays import Array
from proxel.margins.objective import LinearObjective, LinearPoint

_SHARP = 1e6  # A hinge's corner has endless curvature: this times a dual's room stands for it.
_LEFT_OVER = 1e-14  # A correlation this small is rounding.


def steer_duals(
    objective: LinearObjective,
    point: LinearPoint,
    duals: Array,
    is_held: Array,
    wanted: Array,
    l2: Array | float = 0.0,
) -> tuple[Array, bool]:
    """Slopes near `duals`, in the conjugate's domain, whose gradient is `wanted` where `is_held`.

    With `l2`, what is wanted follows the step, as the gradient of that term would.
    The intercept's is to be zero. Also returns whether all that was reached.
    """
    samples, width = objective.samples, objective.shape[1]
    loss, y = samples.row_loss, samples.targets
    columns = np.unique(np.flatnonzero(is_held) // width)
    part, places = objective.operator.take_columns(columns), objective.places(columns)
    units = np.sqrt(part.all_variances).repeat(width)
    held = np.flatnonzero(np.append(is_held, [True] * width)[places] & (units > 0))
    units, wanted = units[held], np.append(wanted, np.zeros(width))[places[held]]
    l2 = np.append(np.broadcast_to(l2, len(is_held)), np.zeros(width))[places[held]] / units**2
    low, high = loss.slope_range(y[:, None])
    for attempts_left in reversed(range(6)):
        objective.passes += 2 * part.entries / max(objective.operator.entries, 1)
        error = (part.multiply_transposed(samples.weigh(duals)).ravel()[held] - wanted) / units
        goal = _LEFT_OVER * np.sqrt(samples.mean_size(duals, duals))
        size = np.abs(error).max(initial=0.0)
        if not (attempts_left and size > goal / (30 if attempts_left > 3 else 1)):
            break
        room = np.minimum(duals - low, high - duals)
        room = point.curvatures * (room > 0) if loss.is_smooth else _SHARP * np.maximum(room, 0.0)
        factors = loss.hessian_factors(y, duals, room) * np.sqrt(samples.weights)[:, None]
        hessian = part.gram(np.arange(part.n), factors, np.float64)
        loss.fold_hessian(hessian, width)
        hessian = hessian[np.ix_(held, held)] / units / units[:, None] + np.diag(l2)
        if not np.isfinite(hessian).all():
            break
        step = np.zeros((part.d + 1, width))
        scales = np.where(hessian.diagonal() > 0, hessian.diagonal(), np.inf) ** -0.5
        hessian *= scales * scales[:, None]
        solved = scales * lstsq(hessian, scales * error, cond=1e-15, lapack_driver="gelsy")[0]
        step.flat[held], wanted = solved / units, wanted + l2 * units * solved
        duals = loss.moved_slopes(y, duals, room, -part.multiply(step))
    return duals, bool(size <= goal)
