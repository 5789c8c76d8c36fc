"""Elastic nets under the squared loss, for many targets and strengths, from the moments alone."""

import time

import numpy as np

from proxel.arrays import Array
from proxel.certificates.batches import Nets, gaps_from_data, gaps_from_moments
from proxel.families.blocks import GramBlock
from proxel.families.newton_path import newton_path
from proxel.families.solutions import (
    Budget,
    Solutions,
    squared_residuals,
    strength_table,
    with_lead_in,
)
from proxel.linalg.cholesky import scaled_cholesky
from proxel.margins.moments import Moments, centre
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.runtime.threads import in_parts
from proxel.solvers.batch.newton.direct import row_system
from proxel.solvers.second_order.elastic_model import Scratch

_WELL_CONDITIONED = 1e-7  # Below this reciprocal condition number, `Direct` refines the solution.
_LEAD_IN = 0.2


def by_moments(
    moments: Moments, nets: Nets, has_intercept: bool, budget: Budget, start: Array | None = None
) -> Solutions:
    """`nets` holds the same number of falling strengths for each target, target after target.

    A point that was not reached is NaN, and so does not pass. `start` has a row for each target.
    """
    count, d = moments.cross.shape
    targets = np.arange(count).repeat(len(nets.l1) // count)
    w, nit = np.full((len(targets), d), np.nan), np.ones(len(targets), int)
    if nets.positive or nets.l1.any():
        _by_paths(moments, nets, budget, start, w, nit)
    else:
        for l2 in np.unique(nets.l2):
            matrix, points = moments.gram.copy(), nets.l2 == l2
            matrix.flat[:: d + 1] += l2
            solve, condition = scaled_cholesky(matrix)
            if condition > _WELL_CONDITIONED:
                w[points] = solve(moments.cross[targets[points]].T).T
            if not budget.goes_on():
                break
    fun, gap, gradients = gaps_from_moments(moments, targets, w, nets)
    residual, null = np.sqrt(squared_residuals(w, gradients, nets)), moments.variances[targets] / 2
    x = np.column_stack([w, moments.means[targets] - w @ moments.offsets]) if has_intercept else w
    passes, seconds = np.full(len(w), 2 / len(w)), time.perf_counter() - budget.began
    return Solutions(x, fun, gap, residual, nit, passes, null, "newton", seconds)


def _by_paths(
    moments: Moments, nets: Nets, budget: Budget, start: Array | None, w: Array, nit: Array
) -> None:
    count, d = moments.cross.shape
    length, spreads = len(w) // count, np.zeros(d + 1)
    largest = nets.sizes(-moments.cross).max(axis=1) * (start is None)

    def part(first: int, stop: int) -> None:
        scratch = Scratch.of(d)
        for target in range(first, stop):
            if not budget.goes_on():
                return
            place = target * length
            own, added = with_lead_in(
                nets.take(np.s_[place : place + length]), largest[target], _LEAD_IN
            )
            variance = float(moments.variances[target])
            block = GramBlock(moments.gram, moments.cross[target], variance, d * d / 2)
            origin = np.zeros(d) if start is None else start[target]
            x, _, counts = newton_path(
                block,
                origin,
                strength_table(own),
                budget.limits(d),
                spreads,
                budget.goes_on,
                scratch,
            )
            reached = slice(place, place + max(len(x) - added, 0))
            w[reached], nit[reached] = x[added:], counts[added:]
            nit[place] += counts[:added].sum()

    in_parts(part, count, 30 * len(w) * d * d)


def ridge_by_rows(
    design: HasGram, samples: Samples, targets: Array, nets: Nets, budget: Budget
) -> Solutions:
    """For wide data: a point for each column of `targets`, or for each strength with one column."""
    centred, means = centre(targets, design.weights, bool(design.constant))
    count, roots = len(nets.l2), np.sqrt(design.weights)[:, None]
    duals, weighted = np.full((design.n, count), np.nan), roots * centred * np.ones(count)
    for l2 in np.unique(nets.l2):
        solve, condition = scaled_cholesky(row_system(design, l2))
        if condition > _WELL_CONDITIONED:
            duals[:, nets.l2 == l2] = solve(weighted[:, nets.l2 == l2])
        if not budget.goes_on():
            break
    x = design.multiply_transposed_each((roots * duals).T[:, :, None])
    x[:, -1] = 0.0
    fun, gap, gradients = gaps_from_data(design, design, samples, centred.T.copy(), x, nets, means)
    x = x[:, :, 0]
    residual = np.sqrt(squared_residuals(x[:, :-1], gradients, nets))
    x[:, -1] = means - x[:, :-1] @ design.offsets
    ones, seconds = np.ones(count, int), time.perf_counter() - budget.began
    null, x = design.weights @ centred**2 / 2 * ones, x if design.constant else x[:, :-1]
    return Solutions(x, fun, gap, residual, ones, 4.0 * ones, null, "newton", seconds)
