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
    columns = np.ones((part.d + bool(design.constant), design.n))
    part.copy_columns(1, columns[: part.d])
    columns[: part.d] /= np.sqrt(part.variances)[:, None]
    if samples.width > 1:
        return _by_few_points(_Classes(columns, samples), margins, slopes)
    if samples.loss.is_quadratic:
        return _projected(columns, samples.weights, slopes[:, :, 0])[:, :, None]
    return _by_few_points(_OneMargin(columns, samples), margins, slopes)


def _projected(columns: Array, weights: Array, slopes: Array) -> Array:
    """The squared loss has one Hessian for all points, and no bounds on its slopes."""
    weighted = columns * weights
    hessians = np.tile(weighted @ columns.T, (len(slopes), 1, 1))
    after = _newton_steps(hessians, slopes @ weighted.T) @ columns
    after += slopes
    return after


def _by_few_points(step: "_OneMargin | _Classes", margins: Array, slopes: Array) -> Array:
    duals = np.empty_like(slopes)
    together = max(_CACHED_SLOPES // slopes[0].size, 1)

    def step_points(start: int, stop: int) -> None:
        for first in range(start, stop, together):
            some = slice(first, min(first + together, stop))
            duals[some] = step.slopes_after(margins[some], slopes[some])

    in_parts(step_points, len(slopes), _WORK_PER_SLOPE * slopes.size)
    return duals


def _newton_steps(hessians: Array, gradients: Array) -> Array:
    """A row for each point. It is NaN if the Hessian is not clearly definite."""
    is_sound = np.isfinite(hessians).all(axis=(1, 2))
    hessians[~is_sound] = 0.0
    spectra = np.linalg.eigvalsh(hessians)
    is_sound &= spectra[:, 0] > _LEAST_CURVATURE * spectra[:, -1]
    hessians[~is_sound] = np.eye(hessians.shape[1])
    steps = -np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
    steps[~is_sound] = np.nan
    return steps


def _fail_long_steps(before: Array, after: Array, is_open: Array) -> Array:
    """A margin whose loss could fall for ever must keep half of its slope, or its point fails."""
    is_long = 2 * np.abs(after) < np.abs(before)
    is_long &= is_open
    after[is_long.any(axis=tuple(range(1, after.ndim)))] = np.nan
    return after


class _OneMargin:
    """Works on arrays with a row for each point or column, and keeps what all points share."""

    def __init__(self, columns: Array, samples: Samples) -> None:
        self._samples = samples
        self._columns = columns
        self._weighted = self._columns * samples.weights
        loss = samples.row_loss
        self._least, self._most = map(np.ravel, loss.slope_range(samples.targets[:, None]))
        self._is_open = np.zeros(columns.shape[1], bool)
        if not loss.clips_residuals:  # Such a loss rises on both sides.
            self._is_open = loss.open_sides(samples.targets)[:, 0] != 0

    def slopes_after(self, margins: Array, slopes: Array) -> Array:
        before = slopes[:, :, 0]
        targets = np.tile(self._samples.targets, len(slopes))
        curvatures = self._samples.row_loss.row_curvatures(
            targets, margins.reshape(-1, 1), slopes.reshape(-1, 1)
        ).reshape(before.shape)
        hessians = (self._weighted * curvatures[:, None]) @ self._columns.T
        after = _newton_steps(hessians, before @ self._weighted.T) @ self._columns
        after *= curvatures
        after += before
        np.maximum(after, self._least, out=after)
        np.minimum(after, self._most, out=after)
        return _fail_long_steps(before, after, self._is_open)[:, :, None]


class _Classes:
    """For a loss that couples a margin of each class.

    Its arrays lie in memory class by class, since NumPy is slow along an axis of a few classes.
    """

    def __init__(self, columns: Array, samples: Samples) -> None:
        width = samples.width
        self._samples = samples
        self._columns = columns
        self._weighted = columns * samples.weights
        self._roots = (columns * np.sqrt(samples.weights))[:, None]
        self._shifts = np.kron(np.eye(len(columns)), np.ones((width, width)))
        is_open = samples.row_loss.gains(samples.targets, np.zeros((columns.shape[1], width)))[1]
        self._is_open = np.asfortranarray(is_open)

    def slopes_after(self, margins: Array, slopes: Array) -> Array:
        count, n, width = slopes.shape
        loss = self._samples.row_loss
        y = np.tile(self._samples.targets, count)
        before = np.asfortranarray(slopes.reshape(-1, width))
        curvatures = loss.row_curvatures(y, margins.reshape(-1, width), slopes.reshape(-1, width))
        factors = loss.hessian_factors(y, before, curvatures).T.reshape(width, count, n)
        gradients = (self._weighted @ slopes).reshape(count, -1)
        steps = _newton_steps(self._hessians(factors), gradients).reshape(count, -1, width)
        moves = (steps.transpose(2, 0, 1) @ self._columns).reshape(width, -1).T
        after = loss.moved_slopes(y, before, curvatures, moves)
        shape = slopes.shape
        return _fail_long_steps(before.reshape(shape), after.reshape(shape), self._is_open)

    def _hessians(self, factors: Array) -> Array:
        """The axes of `factors` are the classes, the points and the rows."""
        width, count, n = factors.shape
        side = len(self._shifts)
        hessians = np.empty((count, side, side))
        for point, hessian in enumerate(hessians):
            columns = (self._roots * factors[:, point]).reshape(side, n)
            np.matmul(columns, columns.T, out=hessian)
        self._samples.row_loss.fold_hessian(hessians, width)
        # A shift of all classes changes nothing. A curvature there keeps steps from making one.
        hessians += np.einsum("pii->p", hessians)[:, None, None] / side * self._shifts
        return hessians
