"""Dual variables that correlate with no unpenalised column, for many points at once.

They are the slopes after a Newton step on those columns, to first order. `dual_step` does the same
for one point, and copes with more. If the step is short and its Hessian clearly definite, it also
shows that the optimum is finite.
"""

import numpy as np

from proxel.arrays import Array
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.runtime.threads import in_parts

_LEAST_CURVATURE = 1e-8  # As a share of the largest. A step in a flatter direction proves nothing.
_CACHED_SLOPES = 30_000  # Points go together as long as the arrays of their step fit the cache.
_WORK_PER_SLOPE = 10  # In multiplications, counting only what can run beside another thread.


def orthogonal_duals(
    design: HasGram, samples: Samples, free: Array, margins: Array, slopes: Array
) -> Array:
    """`margins` and `slopes` have a first axis for the points. A point that fails gets NaN."""
    part = design.take_columns(free)
    columns = part.centred(slice(None)) / np.sqrt(part.variances)
    if design.constant:
        columns = np.column_stack([columns, np.ones(design.n)])
    duals = np.empty_like(slopes)
    together = max(_CACHED_SLOPES // slopes[0].size, 1)

    def step_points(start: int, stop: int) -> None:
        for first in range(start, stop, together):
            some = slice(first, min(first + together, stop))
            duals[some] = _after_step(columns, samples, margins[some], slopes[some])

    in_parts(step_points, len(slopes), _WORK_PER_SLOPE * slopes.size)
    return duals


def _after_step(columns: Array, samples: Samples, margins: Array, slopes: Array) -> Array:
    count, n, width = slopes.shape
    loss = samples.row_loss
    weighted = samples.weights[:, None] * columns
    y = np.tile(samples.targets, count)
    before = slopes.reshape(-1, width)
    curvatures = loss.row_curvatures(y, margins.reshape(-1, width), before)
    if width == 1:
        hessians = (weighted.T * curvatures.reshape(count, 1, n)) @ columns
    else:
        factors = loss.hessian_factors(y, before, curvatures).reshape(count, n, 1, width)
        roots = (np.sqrt(samples.weights)[:, None] * columns)[:, :, None]
        hessians = np.empty((count, columns.shape[1] * width, columns.shape[1] * width))
        shifts = np.kron(np.eye(columns.shape[1]), np.ones((width, width)))
        for hessian, own in zip(hessians, factors, strict=True):
            rows = (roots * own).reshape(n, -1)
            np.matmul(rows.T, rows, out=hessian)
            loss.fold_hessian(hessian, width)
            # A shift of all classes changes nothing. A curvature there keeps steps from making one.
            hessian += hessian.trace() / len(hessian) * shifts

    is_sound = np.isfinite(hessians).all(axis=(1, 2))
    hessians[~is_sound] = 0.0
    spectra = np.linalg.eigvalsh(hessians)
    is_sound &= spectra[:, 0] > _LEAST_CURVATURE * spectra[:, -1]
    hessians[~is_sound] = np.eye(hessians.shape[1])
    steps = np.linalg.solve(hessians, (weighted.T @ slopes).reshape(count, -1, 1))
    moves = -(columns @ steps.reshape(count, -1, width)).reshape(-1, width)
    after = loss.moved_slopes(y, before, curvatures, moves)
    if not loss.clips_residuals:
        # A margin whose loss could fall for ever must keep half of its slope.
        is_open = loss.gains(y, moves)[1]
        is_long = is_open & (np.abs(after) < np.abs(before) / 2)
        is_sound &= ~is_long.reshape(count, -1).any(axis=1)
    duals = after.reshape(slopes.shape)
    duals[~is_sound] = np.nan
    return duals
