"""The value and the gradient from one read of the matrix, a cached block of rows at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg.blas import dger

from proxel.arrays import Array, aligned_zeros
from proxel.core.capabilities import offered
from proxel.losses.rows import RowLoss
from proxel.margins.samples import Samples
from proxel.margins.sweep_kernels import (
    Curvatures,
    sweep_many_outputs,
    sweep_many_sparse_outputs,
    sweep_one_output,
    sweep_one_sparse_output,
)
from proxel.matrices import Design, Operator, StoredDesign
from proxel.matrices.dense import DenseDesign
from proxel.matrices.lines import Compressed
from proxel.matrices.scaled import ScaledDesign
from proxel.runtime.threads import in_parts

_SPARSE_BLOCK = 64  # Rows, which are still in the cache when the gradient reads them.


def can_fuse(design: Design, samples: Samples) -> bool:
    design = design.base if isinstance(design, ScaledDesign) else design
    is_by_rows = isinstance(design, StoredDesign) and design.stored_by_rows
    return is_by_rows and isinstance(samples.loss, RowLoss)


def loss_and_gradient(
    design: Operator, samples: Samples, coefficients: Array
) -> tuple[Array, tuple[float, Array], Array]:
    """As `fused_sweep`, for any matrix."""
    if can_fuse(design, samples):
        return fused_sweep(design, samples, coefficients)
    value, slopes = samples.evaluate(margins := design.multiply(coefficients))
    return margins, (value, slopes), design.multiply_transposed(samples.weigh(slopes))


def fused_sweep(
    design: Design, samples: Samples, coefficients: Array
) -> tuple[Array, tuple[float, Array], Array]:
    """Returns the margins, the value with the slopes, and the gradient."""
    margins = np.empty((design.n, samples.width))
    slopes = np.empty_like(margins)
    rows = _PerRow(samples.row_loss, samples, margins, slopes)
    value, gradient = _sweep(design, rows, coefficients, np.float64)
    return margins, (value, slopes), gradient


def streamed_sweep(
    design: Design, samples: Samples, coefficients: Array, dtype: DTypeLike = np.float64
) -> tuple[float, Array]:
    """The value and the gradient alone, for several outputs. Dense products are in `dtype`."""
    return _sweep(design, _PerRow(samples.row_loss, samples), coefficients, dtype)


def curvature_sweep(
    design: Design, samples: Samples, coefficients: Array, per_slope: float, dtype: DTypeLike
) -> tuple[Array, Array]:
    """The rows' weighted curvatures in float32, and their product with the transposed matrix.

    No curvature is below `per_slope` times the size of its slope.
    """
    curvatures = np.empty((design.n, samples.width), np.float32)
    rows = _PerRow(Curvatures(samples.row_loss, per_slope), samples, slopes=curvatures)
    _, sums = _sweep(design, rows, coefficients, dtype)
    curvatures *= samples.weights[:, None].astype(np.float32)
    return curvatures, sums


class _PerRow(NamedTuple):
    """What a sweep applies to each row, and the arrays that it is to fill, if any."""

    loss: Any  # A `RowLoss`, or `Curvatures` of one.
    samples: Samples
    margins: Array | None = None
    slopes: Array | None = None

    def arrays(self, length: int) -> tuple[Array, Array, Array, Array]:
        """For one thread, whose blocks have `length` rows."""
        shape = length, self.samples.width
        margins = np.empty(shape) if self.margins is None else self.margins
        slopes = np.empty(shape) if self.slopes is None else self.slopes
        return self.samples.targets, self.samples.weights, margins, slopes


def _sweep(
    whole: Design, rows: _PerRow, coefficients: Array, dtype: DTypeLike
) -> tuple[float, Array]:
    if isinstance(whole, ScaledDesign):
        value, gradient = _sweep(whole.base, rows, coefficients * whole.factors, dtype)
        gradient *= whole.factors
        return value, gradient
    design = offered(whole, StoredDesign)
    if design.is_sparse:
        return _sweep_sparse(design, rows, coefficients)
    return _sweep_dense(offered(design, DenseDesign), rows, coefficients, dtype)


def _sweep_dense(
    design: DenseDesign, rows: _PerRow, coefficients: Array, dtype: DTypeLike
) -> tuple[float, Array]:
    samples = rows.samples
    width = samples.width
    w = aligned_zeros((width, design.d), dtype)
    w[:] = coefficients[:-1].T
    intercept = design.constant * coefficients[-1]
    shared = design.rows, rows.loss

    def one_output(start: int, stop: int) -> tuple[float, Array, Array]:
        per_row = rows.arrays(design.n)
        gradient = np.zeros(design.d)
        scales = np.empty(32 * min(max(1000 // design.d, 1), 8))
        value = sweep_one_output(
            *shared, per_row, w[0], intercept[0], gradient, scales, start, stop
        )
        return value, gradient[:, None], samples.weights[start:stop] @ per_row[3][start:stop]

    def many_outputs(start: int, stop: int) -> tuple[float, Array, Array]:
        buffer = design.block_buffer(width, dtype)
        per_row = rows.arrays(len(buffer))
        sums = aligned_zeros((width, design.d), dtype), np.zeros(width)
        scratch = buffer, np.empty((len(buffer), width), dtype)
        value = sweep_many_outputs(*shared, per_row, w, intercept, sums, scratch, start, stop)
        return value, sums[0].T, sums[1]

    part = one_output if width == 1 else many_outputs
    found = in_parts(part, design.n, (design.d + 5) * design.n * width)
    value, gradient, totals = map(sum, zip(*found, strict=True))
    return value, np.vstack([gradient, design.constant * totals])


def _sweep_sparse(design: StoredDesign, rows: _PerRow, coefficients: Array) -> tuple[float, Array]:
    width = rows.samples.width
    w = coefficients.ravel()
    intercept = design.constant * coefficients[-1] - design.pending @ coefficients[:-1]
    shared = offered(design.rows, Compressed), rows.loss
    sweep = sweep_one_sparse_output if width == 1 else sweep_many_sparse_outputs

    def part(start: int, stop: int) -> tuple[float, Array]:
        gradient = np.zeros(coefficients.shape)
        per_row = rows.arrays(_SPARSE_BLOCK)
        sums = gradient.ravel(), gradient[-1]
        scales = np.empty((_SPARSE_BLOCK, width))
        return sweep(*shared, per_row, w, intercept, sums, scales, start, stop), gradient

    work = (design.entries + 5 * design.n) * width
    values, gradients = zip(*in_parts(part, design.n, work, len(w)), strict=True)
    gradient = gradients[0]
    for other in gradients[1:]:
        gradient += other
    if design.constant:  # This takes off the means in place.
        dger(-1.0, gradient[-1], design.pending, a=gradient[:-1].T, overwrite_a=True)
    gradient[-1] *= design.constant
    return sum(values), gradient
