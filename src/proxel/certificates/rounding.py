"""How much of a linear model's objective rounding can hide.

The margins `X w + b` are rounded sums, so the loss that is computed from them differs from the loss
of the coefficients that the user gets. A duality gap must include that difference. It is bounded
in up to three ways, each tighter and more costly than the last: from the loss's slopes and
curvature, by evaluating the loss at shifted margins, and from residuals in twice the precision.
"""

import math

import numpy as np

from proxel.margins.objective import LinearPoint
from proxel.tolerances import EPS, noise

# These empirical values only choose between the bounds, each of which is valid.
_WORTH_REFINING = 1e-11  # Exact residuals are computed if this share of the objective is uncertain.
_NEGLIGIBLE = 1e-3  # The quick bound will do if it is under this share of the gap allowed,
_FAR_FROM_GOAL = 10  # or if the gap misses its goal by over this many times the quick bound.


def margin_error(point: LinearPoint) -> float:
    """Return the rounding error of a margin: in its sum, and in the intercept that is exported."""
    design = point.objective.design
    sizes = np.abs(point.coefficients)
    terms = np.sqrt(design.all_variances) @ sizes + np.abs(point.objective.shift)
    return point.drift + EPS * float((terms + np.abs(design.offsets) @ sizes[:-1]).max())


def _quick_loss_error(point: LinearPoint, error: float) -> float:
    """Bound the change in the loss if each margin is off by `error`, without evaluating it."""
    loss = point.objective.samples.loss
    if not loss.is_smooth:
        return 2 * error  # No hinge is steeper.
    curvature = loss.smoothness if loss.has_bounded_curvature else point.mean_curvatures.sum()
    return point.objective.shape[1] * error * (math.sqrt(point.slope_squares) + curvature * error)


def refine_residuals(point: LinearPoint) -> None:
    """Give the point exact residuals, if its loss has residuals and their rounding matters."""
    if _quick_loss_error(point, margin_error(point)) > _WORTH_REFINING * point.fun:
        point.evaluate_precisely()


def objective_error(point: LinearPoint, lower_bound: float) -> float:
    """Return by how much the objective at the exported point may exceed `point.fun`.

    If that could decide whether the gap to `lower_bound` meets the tolerance, the tighter bounds
    are used, and `point.fun` may change.
    """
    error = margin_error(point)
    goal = point.objective.tolerance * point.fun
    in_loss = _quick_loss_error(point, error)
    if in_loss > _NEGLIGIBLE * goal and point.fun - lower_bound < goal + _FAR_FROM_GOAL * in_loss:
        refine_residuals(point)
        in_loss = point.sensitivity(error)
    if point.residuals is not None:  # Only the rounding of the objective's own sums is left.
        return 2 * noise(point.fun)
    in_sums = math.sqrt(point.slope_squares) * (EPS * point.term_size + point.drift)
    return noise(point.fun) + noise(point.margin_size) / 4 + in_sums + float(in_loss)
