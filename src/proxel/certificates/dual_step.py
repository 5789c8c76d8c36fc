"""Newton steps on some coefficients, applied to the dual variables alone.

A duality gap needs dual variables `a` whose gradient `sum_i s_i a_i x_i` has given entries. For an
unpenalised column the entry must be zero. For a column in the active set, the entry that optimality
demands removes the error that rounding in the coefficients would leave in the gap.

A Newton step on those coefficients would change each row's slope by its curvature times the change
in its margin. That change is made to `a`, and the coefficients stay as they are. It is a projection
in the metric of the curvatures, repeated because `a` must stay in the conjugate's domain.
"""

import numpy as np
from scipy.linalg import lstsq

from proxel.arrays import Array
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.runtime.clock import check_time

_TOLERANCE = 1e-14  # An error this small, for a column and dual variables of size one, is rounding.
_RANK_CUTOFF = 1e-15  # A few roundings. A smaller share of the largest curvature counts as none.
# The next values are empirical. The first steps aim well below the tolerance, since any error that
# is left widens the gap.
_MOST_STEPS = 5
_STRICT_STEPS = 2
_STRICTNESS = 30
# At a kink the curvature is infinite. It is replaced by this large multiple of the distance from a
# dual variable to the end of its range, so that those at an end stay there.
_KINK_CURVATURE = 1e6


def project_duals(
    objective: LinearObjective,
    point: LinearPoint,
    duals: Array,
    is_constrained: Array,
    wanted: Array,
    l2: Array | float = 0.0,
) -> tuple[Array, bool]:
    """Move `duals` until their gradient is `wanted` where `is_constrained`, and the intercept's 0.

    With `l2`, what is wanted follows the step, as the gradient of that term would. Return the new
    dual variables, which lie in the conjugate's domain, and whether they reached the tolerance.
    """
    samples = objective.samples
    loss = samples.row_loss
    width = objective.shape[1]
    columns = np.unique(np.flatnonzero(is_constrained) // width)
    submatrix = objective.operator.take_columns(columns)
    places = objective.places(columns)
    # Each equation is divided by its column's deviation. A column without one has no equation.
    deviations = np.sqrt(submatrix.all_variances).repeat(width)
    equations = np.flatnonzero(np.append(is_constrained, [True] * width)[places] & (deviations > 0))
    deviations = deviations[equations]
    places = places[equations]
    wanted = np.append(wanted, np.zeros(width))[places]
    l2 = np.append(np.broadcast_to(l2, len(is_constrained)), np.zeros(width))[places]
    l2 = l2 / deviations**2

    for steps_taken in range(_MOST_STEPS + 1):
        objective.passes += 2 * submatrix.entries / max(objective.operator.entries, 1)
        gradient = submatrix.multiply_transposed(samples.weigh(duals)).ravel()[equations]
        errors = (gradient - wanted) / deviations
        largest_error = np.abs(errors).max(initial=0.0)
        tolerance = _TOLERANCE * np.sqrt(samples.mean_size(duals, duals))
        goal = tolerance / _STRICTNESS if steps_taken < _STRICT_STEPS else tolerance
        if steps_taken == _MOST_STEPS or not largest_error > goal:
            break
        curvatures = _row_curvatures(point, duals)
        factors = loss.hessian_factors(samples.targets, duals, curvatures)
        factors = factors * np.sqrt(samples.weights)[:, None]
        hessian = submatrix.gram(np.arange(submatrix.n), factors, np.float64)
        loss.fold_hessian(hessian, width)
        hessian = hessian[np.ix_(equations, equations)] / deviations / deviations[:, None]
        hessian = hessian + np.diag(l2)
        if not np.isfinite(hessian).all():
            break
        solution = _solve_semidefinite(hessian, errors)
        step = np.zeros((submatrix.d + 1, width))
        step.flat[equations] = solution / deviations
        wanted = wanted + l2 * deviations * solution
        duals = loss.moved_slopes(samples.targets, duals, curvatures, -submatrix.multiply(step))
    return duals, bool(largest_error <= tolerance)


def _row_curvatures(point: LinearPoint, duals: Array) -> Array:
    """Return how far each dual variable moves with its margin: not at all at its range's end."""
    samples = point.objective.samples
    low, high = samples.row_loss.slope_range(samples.targets[:, None])
    distances = np.minimum(duals - low, high - duals)
    if samples.loss.is_smooth:
        return point.curvatures * (distances > 0)
    return _KINK_CURVATURE * np.maximum(distances, 0.0)


def _solve_semidefinite(matrix: Array, vector: Array) -> Array:
    """Return a least-squares solution, after scaling `matrix` in place to a unit diagonal."""
    scales = np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf) ** -0.5
    matrix *= scales * scales[:, None]
    check_time(len(matrix) ** 3)
    return scales * lstsq(matrix, scales * vector, cond=_RANK_CUTOFF, lapack_driver="gelsy")[0]
