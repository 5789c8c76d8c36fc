"""Weighted Gram matrices of chosen rows, from which Hessians are built."""

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array
from proxel.compiler.jit import (
    array_kernel,
    each,
    each_index,
    for_row,
    keep_scalar,
    kernel,
    summed,
    unsigned,
)
from proxel.compiler.lapack import add_column_gram
from proxel.compiler.storage import for_kernels, widen
from proxel.matrices.lines import Compressed
from proxel.runtime.threads import sum_of_parts

_BLOCK_BYTES = 600_000
_TILE = 32
_LONG_BLOCK = 384  # Rows. With fewer, BLAS spends its time on reading and writing the result.
_ROWS_PER_SUM = 3072  # More would pile up the rounding of a sum in float32.


@array_kernel
def _add_gram(
    X: Array,
    columns: Array,
    offsets: Array,
    scales: Array,
    constant: float,
    chosen: Array,
    factors: Array,
    buffer: Array,
    out: Array,
) -> None:
    """The upper triangle, class after class. `buffer` has room for a block of expanded rows."""
    side = len(scales)
    for first in range(0, len(chosen), len(buffer)):
        block = buffer[: len(chosen) - first]
        rows = chosen[first : first + len(block)]
        block_factors = factors[first : first + len(block)]
        for row in each(len(block)):
            source = for_row(rows[row])
            for k in range(factors.shape[1]):
                factor = block_factors[row, k]
                start = unsigned(k * side)
                if len(columns) == X.shape[1]:
                    for j in each_index(unsigned(len(columns))):
                        entry = widen(X[source, j]) - offsets[j]
                        block[row, start + j] = entry * scales[j] * for_row(factor)
                else:
                    for j in each_index(unsigned(len(columns))):
                        entry = widen(X[source, keep_scalar(unsigned(columns[j]))]) - offsets[j]
                        block[row, start + j] = entry * scales[j] * for_row(factor)
                block[row, start + unsigned(len(columns))] = constant * factor
        add_column_gram(block, out)


@array_kernel
def _mirror_and_scale(gram: Array, units: Array) -> None:
    """Fill it from its upper triangle, in tiles that fit the cache."""
    side = len(units)
    for top in range(0, side, _TILE):
        for left in range(top, side, _TILE):
            for j in range(top, min(top + _TILE, side)):
                for k in each(max(left, j), min(left + _TILE, side)):
                    gram[j, k] = gram[j, k] * units[j] * units[k]
                    gram[k, j] = gram[j, k]


@array_kernel
def _narrow_gram(
    X: Array,
    offsets: Array,
    constant: float,
    chosen: Array,
    factors: Array,
    block: Array,
    out: Array,
) -> None:
    """Rows this short waste BLAS's time, and vectorise only once a block is transposed."""
    last = len(offsets)
    for first in range(0, len(chosen), block.shape[1]):
        count = min(block.shape[1], len(chosen) - first)
        rows = chosen[first:]
        scales = factors[first:]
        for j in range(last):
            for row in each(count):
                entry = widen(X[keep_scalar(unsigned(rows[row])), j])
                block[j, row] = (entry - offsets[j]) * scales[row]
        for row in each(count):
            block[last, row] = constant * scales[row]
        for j in range(last + 1):
            for other in range(j + 1):
                total = 0.0
                for row in each(count):
                    total += summed(block[j, row] * block[other, row])
                out[j, other] = out[other, j] = out[j, other] + total


def narrow_gram(X: Array, offsets: Array, constant: float, chosen: Array, factors: Array) -> Array:
    """See `Design.gram`; for few columns and one factor per row."""
    X = for_kernels(X)
    side = len(offsets) + 1

    def part(start: int, stop: int) -> Array:
        out = np.zeros((side, side))
        _narrow_gram(
            X,
            offsets,
            constant,
            chosen[start:stop],
            factors.ravel()[start:stop],
            np.empty((side, 128)),
            out,
        )
        return out

    return sum_of_parts(part, len(chosen), len(chosen) * side * 2)


def dense_gram(
    X: Array,
    columns: Array,
    offsets: Array,
    constant: float,
    variances: Array,
    chosen: Array,
    factors: Array,
    dtype: DTypeLike,
) -> Array:
    """See `Design.gram`. `offsets` and `variances` are those of the `columns`.

    BLAS works on unit-free entries, which float32 can hold.
    """
    side = len(variances)
    width = factors.shape[1]
    X = for_kernels(X)
    size = side * width
    deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
    largest = float(factors.max(initial=0.0)) or 1.0
    factors = np.ascontiguousarray(factors / largest)
    factors *= factors > (1e-12 if dtype == np.float32 else 1e-100)  # No slow denormal products.
    scales = 1 / deviations
    unit = constant / deviations[-1]
    length = max(_BLOCK_BYTES // (size * np.dtype(dtype).itemsize), _LONG_BLOCK)

    def part(start: int, stop: int) -> Array:
        gram = np.zeros((size, size))
        buffer = np.empty((min(length, max(stop - start, 1)), size), dtype)
        for first in range(start, stop, _ROWS_PER_SUM):
            span = slice(first, min(first + _ROWS_PER_SUM, stop))
            some = np.zeros((size, size), dtype)
            _add_gram(X, columns, offsets, scales, unit, chosen[span], factors[span], buffer, some)
            gram += some
        return gram

    gram = sum_of_parts(part, len(chosen), len(chosen) * size * (1 + size / 50), size * size)
    _mirror_and_scale(gram, np.tile(deviations * largest, width))
    if width > 1:
        gram = gram.reshape(width, side, width, side).transpose(1, 0, 3, 2).reshape(size, size)
    return gram


@kernel
def _add_outer_products(
    rows: Compressed,
    slots: Array,
    chosen: Array,
    factors: Array,
    scratch: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """`out[j, l]` gathers the products of the columns in slots `j` and `l`, in one order only.

    The last slot is for a column of ones. Columns that are left out have a slot beyond it.
    """
    outer, places, values = scratch
    width = factors.shape[1]
    last = len(out) - 1
    for row in range(len(chosen)):
        for k in range(width):
            for other in range(width):
                outer[k * width + other] = factors[row, k] * factors[row, other]
        start, stop = rows.span(chosen[row])
        count = 0
        for position in range(start, stop):
            j, value = rows.entry(0, position)
            places[unsigned(count)] = slots[j]
            values[unsigned(count)] = value
            count += 1 if slots[j] < last else 0
        places[count] = last
        values[count] = 1.0
        for a in range(unsigned(count + 1)):
            j = places[a]
            value = values[a]
            if width == 1:
                value *= outer[0]
                for b in range(a + unsigned(1)):
                    out[j, keep_scalar(unsigned(places[b])), 0] += value * values[b]
                continue
            for b in range(a + unsigned(1)):
                for pair in range(len(outer)):
                    out[j, places[b], pair] += value * values[b] * outer[pair]


def sparse_gram(
    rows: Compressed,
    columns: Array,
    pending: Array,
    constant: float,
    chosen: Array,
    factors: Array,
    work: float,
) -> Array:
    """See `Design.gram`. The cost grows with the square of a row's nonzeros."""
    side = len(columns) + 1
    width = factors.shape[1]
    slots = np.full(len(pending), side, np.uint32)
    slots[columns] = np.arange(side - 1)
    pending = pending[columns]

    def part(start: int, stop: int) -> Array:
        out = np.zeros((side, side, width * width))
        scratch = np.empty(width * width), np.empty(side, np.uint32), np.empty(side)
        _add_outer_products(rows, slots, chosen[start:stop], factors[start:stop], scratch, out)
        return out

    half = sum_of_parts(part, len(chosen), work, (side * width) ** 2)
    half[np.arange(side), np.arange(side)] /= 2
    gram = half + half.transpose(1, 0, 2)
    if constant:  # So far the last column is one of ones, and the others are not centred.
        for view in (gram, gram.transpose(1, 0, 2)):
            view[:-1] -= pending[:, None, None] * view[-1]
    gram[-1] *= constant
    gram[:, -1] *= constant
    return gram.reshape(side, side, width, width).transpose(0, 2, 1, 3).reshape(side * width, -1)
