"""Weighted Gram matrices of chosen rows, from which Hessians are built."""

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array, read_only
from proxel.compiler.jit import keep_scalar, kernel, unsigned
from proxel.matrices.lines import Compressed
from proxel.runtime.threads import sum_of_parts

_BLOCK_BYTES = 600_000


@kernel
def _expand_rows(
    X: Array,
    offsets: Array,
    scales: Array,
    constant: float,
    chosen: Array,
    factors: Array,
    out: Array,
) -> None:
    for row in range(len(chosen)):
        source = X[chosen[row]]
        for k in range(factors.shape[1]):
            factor, target = factors[row, k], out[row, k]
            for j in range(len(source)):
                target[j] = (source[j] - offsets[j]) * scales[j] * factor
            target[len(source)] = constant * factor


@kernel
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
        rows, scales = chosen[first:], factors[first:]
        for j in range(last):
            for row in range(count):
                block[j, row] = (X[keep_scalar(unsigned(rows[row])), j] - offsets[j]) * scales[row]
        for row in range(count):
            block[last, row] = constant * scales[row]
        for j in range(last + 1):
            for other in range(j + 1):
                total = 0.0
                for row in range(count):
                    total += block[j, row] * block[other, row]
                out[j, other] = out[other, j] = out[j, other] + total


def narrow_gram(X: Array, offsets: Array, constant: float, chosen: Array, factors: Array) -> Array:
    """See `Design.gram`; for few columns and one factor per row."""
    X, side = read_only(X), len(offsets) + 1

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
    offsets: Array,
    constant: float,
    variances: Array,
    chosen: Array,
    factors: Array,
    dtype: DTypeLike,
) -> Array:
    """See `Design.gram`. BLAS works on unit-free entries, which float32 can hold."""
    (side, width), X = (len(variances), factors.shape[1]), read_only(X)
    size, deviations = side * width, np.sqrt(np.where(variances > 0, variances, 1.0))
    largest = float(factors.max(initial=0.0)) or 1.0
    factors = factors / largest
    factors *= factors > (1e-12 if dtype == np.float32 else 1e-100)  # No slow denormal products.
    scales, unit = 1 / deviations, constant / deviations[-1]
    length = max(_BLOCK_BYTES // (size * np.dtype(dtype).itemsize), min(4 * size, 3072))

    def part(start: int, stop: int) -> Array:
        gram = np.zeros((size, size))
        buffer = np.empty((min(length, stop - start), width, side), dtype)
        for first in range(start, stop, length):
            block = buffer[: stop - first]
            span = slice(first, first + len(block))
            _expand_rows(X, offsets, scales, unit, chosen[span], factors[span], block)
            flat = block.reshape(len(block), size)
            gram += flat.T @ flat
        return gram

    gram = sum_of_parts(part, len(chosen), len(chosen) * size * (1 + size / 50), size * size)
    if width > 1:
        gram = gram.reshape(width, side, width, side).transpose(1, 0, 3, 2).reshape(size, size)
    units = np.repeat(deviations * largest, width)
    gram *= units
    gram *= units[:, None]
    return gram


@kernel
def _add_outer_products(
    rows: Compressed, chosen: Array, factors: Array, outer: Array, out: Array
) -> None:
    """`out[j, l]` gathers the products of columns `j` and `l`, each pair in one order only."""
    width, last = factors.shape[1], unsigned(len(out) - 1)
    for row in range(len(chosen)):
        for k in range(width):
            for other in range(width):
                outer[k * width + other] = factors[row, k] * factors[row, other]
        start, stop = rows.span(chosen[row])
        for position in range(start, stop):
            j, value = rows.entry(0, position)
            for earlier in range(start, position + unsigned(1)):
                column, product = rows.entry(0, earlier)
                if width == 1:
                    out[j, column, 0] += value * product * outer[0]
                else:
                    for pair in range(len(outer)):
                        out[j, column, pair] += value * product * outer[pair]
            for pair in range(len(outer)):
                out[last, j, pair] += value * outer[pair]
        for pair in range(len(outer)):
            out[last, last, pair] += outer[pair]


def sparse_gram(
    rows: Compressed, pending: Array, constant: float, chosen: Array, factors: Array, work: float
) -> Array:
    """See `Design.gram`. The cost grows with the square of a row's nonzeros."""
    side, width = len(pending) + 1, factors.shape[1]

    def part(start: int, stop: int) -> Array:
        out = np.zeros((side, side, width * width))
        _add_outer_products(
            rows, chosen[start:stop], factors[start:stop], np.empty(width * width), out
        )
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
