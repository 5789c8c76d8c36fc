"""Duality gaps for many points of a path at once: from the data, or from its moments.

The bound is that of `duality`. The allowances for rounding are coarser and never smaller, so a
point that they keep from passing is left to a solve of its own. Each point has its own multiple of
the penalty, in `scales`.
"""

import math
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.certificates.dual_points import stored_duals, streamed_duals
from proxel.core.capabilities import Capability, offered
from proxel.losses.joint import BoundLoss
from proxel.margins.chunks import has_many_margins
from proxel.margins.columns import FreeColumns
from proxel.margins.moments import Moments
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms import Form
from proxel.tolerances import CONDITION, EPS

_SUM_ROUNDING = 32 * EPS  # Of the objective and its bound, as sums of many terms.


class Gaps(NamedTuple):
    """`gradients` are those of the dual points, by column and class, without the intercept's."""

    fun: Array
    gap: Array
    gradients: Array


class Restriction(NamedTuple):
    """A matrix and a penalty, and the same on the only `columns` that some points use."""

    design: HasGram
    penalty: Form
    part: HasGram
    own_penalty: Form
    columns: Array


def _gaps(fun: Array, bounds: list[Array], rounding: Array, gradients: Array) -> Gaps:
    distance = np.abs(fun - np.fmax.reduce([0 * fun, *bounds]))
    # The bound's rounding is charged at the point, and this charges it on the way to the optimum.
    on_the_way = CONDITION * EPS * np.sqrt(distance * np.abs(fun))
    return Gaps(fun, distance + rounding + on_the_way + _SUM_ROUNDING * fun, gradients)


def gaps_from_moments(
    moments: Moments, targets: Array, w: Array, penalty: Form, scales: Array, free: FreeColumns
) -> Gaps:
    """For the squared loss: row `i` of `w` is a solution for target `targets[i]`.

    The dual point is the residual. Its correlations are raised by all that rounding in the moments
    could have taken from them, so the bound holds however ill-conditioned the Gram matrix is.
    """
    cross = moments.cross[targets]
    gradients = w @ moments.gram - cross
    with_targets = moments.variances[targets] - np.vecdot(w, cross)  # Of the residuals.
    squares = with_targets + np.vecdot(w, gradients)
    sizes = np.abs(w)
    terms = moments.target_sizes[targets] + sizes @ moments.column_sizes
    errors = moments.precision * terms
    if len(free.independent):
        errors = errors + _distance_to_orthogonal(moments, gradients, errors, free.independent)
    correlations = -gradients - np.copysign(errors[:, None] * moments.column_sizes, gradients)
    correlations[:, free.every] = 0.0
    bounds = [
        share * (with_targets - share * squares / 2) - cost
        for share, cost in penalty.scalings_each(correlations, scales)
    ]
    of_intercept = 4 * EPS * (np.abs(moments.means[targets]) + sizes @ np.abs(moments.offsets))
    rounding = 2 * errors * terms + of_intercept**2
    return _gaps(squares / 2 + penalty.values(w, scales), bounds, rounding, gradients)


def _distance_to_orthogonal(
    moments: Moments, gradients: Array, errors: Array, free: Array
) -> Array:
    """How far the residuals may be from ones that correlate with no unpenalised column."""
    sizes = moments.column_sizes[free]
    least = np.linalg.eigvalsh(moments.gram[np.ix_(free, free)] / sizes / sizes[:, None])[0]
    correlations = np.abs(gradients[:, free]) / sizes + errors[:, None]
    return np.linalg.norm(correlations, axis=1) / np.sqrt(least - len(free) * moments.precision)


def gaps_from_data(
    restriction: Restriction,
    samples: Samples,
    targets: Array,
    x: Array,
    scales: Array,
    shifts: Array | float,
    free: FreeColumns,
) -> Gaps:
    """For points `x`, of shape `(count, part.d + 1, K)`.

    `targets` has one row for all points, or one for each. `shifts` have been subtracted from them.
    """
    if Capability.PER_ROW not in samples.loss.offers:
        return _gaps_from_tangents(restriction, offered(samples.loss, BoundLoss), x, scales)
    design, penalty, part, own_penalty, columns = restriction
    count, side, _ = x.shape
    is_streamed = count == 1 and has_many_margins(design, samples) and not len(free.independent)
    if is_streamed and np.bincount(samples.targets.astype(np.intp), samples.weights).all():
        duals = streamed_duals(design, part, samples, x[0], columns)
    else:
        duals = stored_duals(design, part, samples, targets, x, free.independent)
    values, slope_sizes, curvature, gradients, conjugates = duals

    # A margin is off by a few roundings of its terms, and of the intercept that is exported.
    term_sizes = np.append(np.sqrt(part.variances) + np.abs(part.offsets), part.constant)
    terms = (term_sizes @ np.abs(x)).sum(axis=1) + np.abs(shifts)
    errors = EPS * (4 + math.sqrt(side) / 8) * terms
    rounding = errors * (3 * slope_sizes + curvature * errors)
    # What is left of the correlations that should be zero is charged twice, as in `duality`.
    rounding += 2 * np.vecdot(np.abs(gradients[:, -1]), np.abs(x[:, -1]))
    if len(free.every):
        deviations = np.sqrt(design.variances[free.every])[:, None]
        left = np.abs(gradients[:, free.every]) / np.where(deviations > 0, deviations, np.inf)
        rounding += 2 * left.max(axis=(1, 2)) * terms
        gradients[:, free.every] = 0.0

    gradients = gradients[:, :-1].reshape(count, -1)
    bounds = [
        -conjugates(share) - cost for share, cost in penalty.scalings_each(-gradients, scales)
    ]
    fun = values + own_penalty.values(x[:, :-1].reshape(count, -1), scales)
    return _gaps(fun, bounds, rounding, gradients)


def _gaps_from_tangents(restriction: Restriction, loss: BoundLoss, x: Array, scales: Array) -> Gaps:
    """Without a conjugate: a share of a nonnegative loss's tangent plane lies below the loss."""
    design, penalty, part, own_penalty, _ = restriction
    margins = part.multiply_each(x)[:, :, 0]
    w = x[:, :-1, 0]
    values, duals = loss.values_and_gradients(margins)
    gradients = design.multiply_transposed_each(duals[:, :, None])[:, :-1, 0]
    at_origin = values - np.vecdot(duals, margins)
    bounds = [share * at_origin - cost for share, cost in penalty.scalings_each(-gradients, scales)]
    terms = np.abs(w) @ (np.sqrt(part.variances) + np.abs(part.offsets))
    sizes = np.maximum(margins.max(axis=1), -margins.min(axis=1))
    rounding = 2 * loss.rounding(sizes, EPS * (8 + math.sqrt(part.d) / 8) * terms)
    return _gaps(values + own_penalty.values(w, scales), bounds, np.asarray(rounding), gradients)
