"""Whole-matrix products on any kind of lines, spread over the thread pool."""

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel
from proxel.matrices.lines import Lines
from proxel.runtime.threads import in_parts, sum_of_parts


@kernel
def _gather(lines: Lines, vectors: Array, out: Array, start: int, stop: int) -> None:
    for i in range(lines.dot_several(start, stop, vectors, out), stop):
        lines.prefetch_targets(i, vectors, out.shape[1])
        lines.dot(i, vectors, out[i])


@kernel
def _scatter(lines: Lines, scales: Array, out: Array, start: int, stop: int) -> None:
    for i in range(lines.add_several(start, stop, scales, out), stop):
        lines.prefetch_targets(i, out, scales.shape[1])
        lines.add(i, scales[i], out)


# Most fits have one vector. Its kernels compile in a third of the time.


@kernel
def _gather_one(lines: Lines, vector: Array, out: Array, start: int, stop: int) -> None:
    for i in range(lines.dot_several(start, stop, vector, out), stop):
        lines.prefetch_targets(i, vector, out.shape[1])
        out[i, 0] = lines.product(i, vector)


@kernel
def _scatter_one(lines: Lines, scales: Array, out: Array, start: int, stop: int) -> None:
    for i in range(lines.add_several(start, stop, scales, out), stop):
        lines.prefetch_targets(i, out, scales.shape[1])
        scale = scales[i, 0]
        if scale != 0.0:
            first, last = lines.span(i)
            for position in range(first, last):
                j, value = lines.entry(i, position)
                out[j] += scale * value


@kernel
def _line_squares(lines: Lines, out: Array, start: int, stop: int) -> None:
    for i in range(start, stop):
        first, last = lines.span(i)
        total = 0.0
        for position in range(first, last):
            total += lines.entry(i, position)[1] ** 2
        out[i] = total


@kernel
def _moments_along(
    lines: Lines, chosen: Array, weights: Array, out: Array, start: int, stop: int
) -> None:
    for place in range(start, stop):
        first, last = lines.span(chosen[place])
        total = 0.0
        squares = 0.0
        for position in range(first, last):
            j, value = lines.entry(chosen[place], position)
            total += weights[j] * value
            squares += weights[j] * value * value
        out[0, place], out[1, place] = total, squares


@kernel
def _moments_across(lines: Lines, weights: Array, out: Array, start: int, stop: int) -> None:
    totals = out[0]
    squares = out[1]
    for i in range(lines.add_moments(start, stop, weights, totals, squares), stop):
        first, last = lines.span(i)
        lines.prefetch_targets(i, totals, 1)
        lines.prefetch_targets(i, squares, 1)
        weight = weights[i]
        for position in range(first, last):
            j, value = lines.entry(i, position)
            totals[j] += weight * value
            squares[j] += weight * value * value


def gather(lines: Lines, count: int, entries: int, vectors: Array) -> Array:
    """The product of each of `count` lines with each column of `vectors`."""
    out = np.empty((count, vectors.shape[1]))
    flat = vectors.ravel(lines.order)
    run = _gather_one if vectors.shape[1] == 1 else _gather
    in_parts(lambda *span: run(lines, flat, out, *span), count, entries * vectors.shape[1])
    return out


def scatter(lines: Lines, length: int, entries: int, scales: Array) -> Array:
    """For each column of `scales`, the sum of the lines weighted by it."""
    scales = np.ascontiguousarray(scales)
    width = scales.shape[1]
    run = _scatter_one if width == 1 else _scatter

    def part(start: int, stop: int) -> Array:
        out = np.zeros(length * width)
        run(lines, scales, out, start, stop)
        return out

    total = sum_of_parts(part, len(scales), entries * width, length * width)
    return total.reshape((length, width), order=lines.order)


def line_squares(lines: Lines, count: int, entries: int) -> Array:
    """The squared norm of each line."""
    out = np.empty(count)
    in_parts(lambda *span: _line_squares(lines, out, *span), count, entries)
    return out


def line_moments(lines: Lines, chosen: Array, entries: float, weights: Array) -> Array:
    """The weighted sum of each `chosen` line, and below it that of its squares."""
    out = np.empty((2, len(chosen)))
    in_parts(lambda *span: _moments_along(lines, chosen, weights, out, *span), len(chosen), entries)
    return out


def column_moments(lines: Lines, are_rows: bool, d: int, entries: int, weights: Array) -> Array:
    """`line_moments` of all `d` columns, whether the lines are rows or columns."""
    if not are_rows:
        return line_moments(lines, np.arange(d), entries, weights)

    def part(start: int, stop: int) -> Array:
        out = np.zeros((2, d))
        _moments_across(lines, weights, out, start, stop)
        return out

    return sum_of_parts(part, len(weights), entries, d)
