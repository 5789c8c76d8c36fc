"""The kernels of `fused`: each adds the loss and the gradient of some rows, a block at a time.

`per_row` has the targets and weights, and then room for margins and slopes. With several outputs,
that room may be for one block only. If it is for all rows, it is left filled. `sums` are the
gradient and the weighted sums of the slopes.
"""

from dataclasses import dataclass

from proxel.arrays import Array
from proxel.compiler.jit import (
    Compilable,
    array_kernel,
    each,
    each_index,
    kernel,
    prefetch,
    summed,
    unsigned,
    where,
)
from proxel.compiler.lapack import add_thin_column_products, thin_row_products
from proxel.losses.rows import RowLoss
from proxel.matrices.lines import Compressed, DenseRows

_ENTRIES_AHEAD = 80  # About as many as are read while memory answers.
_LEAST_CURVATURE = 1e-15  # It stays a normal float32 when it is weighted.
_NO_DENORMALS = 1e-25  # A smaller term of a gradient in float32 would make its products slow.


@dataclass(frozen=True)
class Curvatures(Compilable):
    """It stands in for a loss, and gives that one's curvatures in the place of slopes."""

    loss: RowLoss
    per_slope: float

    def evaluate_block(self, y: Array, weights: Array, margins: Array, slopes: Array) -> float:
        self.loss.evaluate_block(y, weights, margins, slopes)
        self.loss.curvature_block(y, margins, slopes, margins)
        curvatures = margins.flat
        out = slopes.flat
        for at in each(unsigned(slopes.size)):
            out[at] = max(curvatures[at], self.per_slope * abs(out[at])) + _LEAST_CURVATURE
        return 0.0


@kernel
def sweep_one_output(
    rows: DenseRows,
    loss: RowLoss,
    per_row: tuple[Array, Array, Array, Array],
    w: Array,
    intercept: float,
    gradient: Array,
    scales: Array,
    start: int,
    stop: int,
) -> float:
    y, weights, margins, slopes = per_row
    total = recent = 0.0
    for first in range(start, stop, len(scales)):
        count = min(len(scales), stop - first)
        block = slice(first, first + count)
        for i in range(first, first + count):
            product = intercept
            for j in each(unsigned(len(w))):
                product += summed(rows.entry(i, j)[1] * w[j])
            margins[unsigned(i), 0] = product
        recent += loss.evaluate_block(y[block], weights[block], margins[block], slopes[block])
        if recent > 1e-2 * total:  # Small terms gather first, so that rounding does not pile up.
            total = total + recent
            recent = 0.0
        for at in each_index(count):
            scales[at] = weights[unsigned(first + at)] * slopes[unsigned(first + at), 0]
        for at in range(0, count - 3, 4):
            rows.add_four(first + at, scales[at:], gradient)
        for at in range(count - count % 4, count):
            rows.add(first + at, scales[at : at + 1], gradient)
    return total + recent


@array_kernel
def sweep_many_outputs(
    rows: DenseRows,
    loss: RowLoss,
    per_row: tuple[Array, Array, Array, Array],
    w: Array,
    intercept: Array,
    sums: tuple[Array, Array],
    scratch: tuple[Array, Array],
    start: int,
    stop: int,
) -> float:
    """The products have the precision of `scratch`."""
    y, weights, margins, slopes = per_row
    gradient, totals = sums
    buffer, scales = scratch
    least = _NO_DENORMALS if scales.itemsize == 4 else 0.0
    total = 0.0
    for first in range(start, stop, len(buffer)):
        centred = buffer[: stop - first]
        count = len(centred)
        block = slice(first, first + count)
        own_margins = margins[block] if len(margins) == len(y) else margins[:count]
        own_slopes = slopes[block] if len(slopes) == len(y) else slopes[:count]
        rows.copy_block(first, centred)
        thin_row_products(centred, w, scales)
        for at in each(unsigned(count)):
            for k in range(unsigned(len(w))):
                own_margins[at, k] = scales[at, k] + intercept[k]
        total += loss.evaluate_block(y[block], weights[block], own_margins, own_slopes)
        for at in each_index(count):
            weight = weights[first + at]
            for k in range(unsigned(len(w))):
                term = weight * own_slopes[at, k]
                totals[k] += summed(term)
                scales[at, k] = where(abs(term) < least, 0.0, term)
        add_thin_column_products(scales[:count], centred, gradient)
    return total


@kernel
def sweep_one_sparse_output(
    rows: Compressed,
    loss: RowLoss,
    per_row: tuple[Array, Array, Array, Array],
    w: Array,
    intercept: Array,
    sums: tuple[Array, Array],
    scales: Array,
    start: int,
    stop: int,
) -> float:
    """With many columns the time goes into waiting for memory, unless it is asked for early."""
    y, weights, margins, slopes = per_row
    gradient, totals = sums
    last = unsigned(len(rows.indices) - 1)
    total = 0.0
    recent = 0.0
    for first in range(start, stop, len(scales)):
        block = slice(first, min(first + len(scales), stop))
        for i in range(unsigned(block.start), unsigned(block.stop)):
            product = intercept[0]
            begin, end = rows.span(i)
            for position in range(begin, end):
                prefetch(w, rows.indices[min(position + unsigned(_ENTRIES_AHEAD), last)])
                j, value = rows.entry(i, position)
                prefetch(gradient, j)
                product += value * w[j]
            margins[i, 0] = product
        recent += loss.evaluate_block(y[block], weights[block], margins[block], slopes[block])
        if recent > 1e-2 * total:  # Small terms gather first, so that rounding does not pile up.
            total += recent
            recent = 0.0
        of_block = 0.0
        for i in range(unsigned(block.start), unsigned(block.stop)):
            scale = weights[i] * slopes[i, 0]
            of_block += scale
            begin, end = rows.span(i)
            for position in range(begin, end):
                j, value = rows.entry(i, position)
                gradient[j] += value * scale
        totals[0] += of_block
    return total + recent


@kernel
def sweep_many_sparse_outputs(
    rows: Compressed,
    loss: RowLoss,
    per_row: tuple[Array, Array, Array, Array],
    w: Array,
    intercept: Array,
    sums: tuple[Array, Array],
    scales: Array,
    start: int,
    stop: int,
) -> float:
    y, weights, margins, slopes = per_row
    gradient, totals = sums
    length, width = scales.shape
    total = 0.0
    recent = 0.0
    for first in range(start, stop, length):
        count = min(length, stop - first)
        block = slice(first, first + count)
        own_margins = margins[block] if len(margins) == len(y) else margins[:count]
        own_slopes = slopes[block] if len(slopes) == len(y) else slopes[:count]
        for at in range(count):
            rows.dot(first + at, w, own_margins[at])
            for k in range(unsigned(width)):
                own_margins[at, k] += intercept[k]
        recent += loss.evaluate_block(y[block], weights[block], own_margins, own_slopes)
        if recent > 1e-2 * total:  # Small terms gather first, so that rounding does not pile up.
            total += recent
            recent = 0.0
        for at in range(count):
            weight = weights[first + at]
            for k in range(unsigned(width)):
                scales[at, k] = weight * own_slopes[at, k]
                totals[k] += scales[at, k]
            rows.add(first + at, scales[at], gradient)
    return total + recent
