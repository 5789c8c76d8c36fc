"""The Jacobian of constraints that have none of their own, from second-order differences."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.tolerances import EPS

_MOST_DENSE = 100_000  # Entries of a Jacobian that is not worth storing as a sparse matrix.


def _colours(pattern: sp.csc_array) -> Array:
    """Columns of one colour share no row, so one evaluation serves them all (Curtis et al.)."""
    taken, colours = [0] * pattern.shape[0], []  # For each row, a bit for each colour in it.
    for rows in np.split(pattern.indices, pattern.indptr[1:-1]):
        used = 0
        for row in (listed := rows.tolist()):
            used |= taken[row]
        bit = ~used & (used + 1)
        for row in listed:
            taken[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours)


class DifferencedJacobian:
    """Steps stay within the bounds, and suit the scale that the last Jacobian showed."""

    def __init__(
        self,
        values: Callable[[Array], Array],
        bounds: tuple[Array, Array],
        pattern: sp.csc_array | None,
    ) -> None:
        self._values = values
        self._lower, self._upper = bounds
        self._pattern = pattern
        self._reach: Array | None = None
        if pattern is not None:
            self._colours = _colours(pattern)
            self._owners = np.arange(pattern.shape[1]).repeat(np.diff(pattern.indptr))

    def __call__(self, x: Array, values: Array) -> Matrix:
        if self._reach is None:
            self._reach = np.where(x == 0, 1.0, 0.0)
            self._learn(x, values, self._with_steps(x, values, 1.0))
        jacobian = self._with_steps(x, values, 1.0)
        self._learn(x, values, jacobian)
        return jacobian

    def second_opinion(self, x: Array, values: Array) -> Matrix:
        return self._with_steps(x, values, 1.7)

    def _learn(self, x: Array, values: Array, jacobian: Matrix) -> None:
        """A variable near zero has the scale of a move that changes a row by its own terms."""
        slopes = abs(jacobian)
        sizes = np.abs(values) + slopes @ np.abs(x)
        rows, columns = slopes.nonzero()
        moves = (
            np.nan_to_num(sizes[rows] / np.ravel(slopes[rows, columns]), nan=1.0)
            if len(rows)
            else 1.0
        )
        least, most = np.ones(len(x)), np.zeros(len(x))
        np.minimum.at(least, columns, moves)
        np.maximum.at(most, columns, moves)
        reach = np.maximum(least, 1e-3 * np.minimum(most, 1.0))
        self._reach = np.where(reach > 0, reach, 1.0)

    def _offsets(self, x: Array, stretch: float) -> tuple[Array, Array]:
        """Two moves of each variable: to both sides if there is room, and otherwise to one."""
        assert self._reach is not None
        above, below = self._upper - x, x - self._lower
        steps = stretch * EPS ** (1 / 3) * np.maximum(np.abs(x), self._reach)
        steps = np.minimum(steps, np.maximum(above, below) / 4)
        first = np.where(above >= below, steps, -steps)
        second = np.where(np.minimum(above, below) > 2 * steps, -first, 2 * first)
        return (x + first) - x, (x + second) - x

    def _with_steps(self, x: Array, values: Array, stretch: float) -> Matrix:
        offsets = self._offsets(x, stretch)
        if self._pattern is not None:
            return self._by_colours(x, values, offsets)
        is_small, columns = len(x) * len(values) <= _MOST_DENSE, []
        for j, (a, b) in enumerate(zip(*offsets, strict=True)):
            first, second = (self._rise(x, values, j, offset) for offset in offsets)
            column = _slope(first, second, a, b)
            columns.append(column if is_small else sp.csr_array(column[None]))
        return np.array(columns).T if is_small else sp.vstack(columns, format="csr").T

    def _rise(self, x: Array, values: Array, places: Array | int, offsets: Array) -> Array:
        moved = x.copy()
        moved[places] += offsets[places]
        return self._values(moved) - values

    def _by_colours(self, x: Array, values: Array, offsets: tuple[Array, Array]) -> Matrix:
        assert self._pattern is not None
        jacobian = self._pattern.astype(float)
        for colour in range(self._colours.max() + 1):
            is_moved = self._colours == colour
            entries = is_moved[self._owners]
            rows, columns = jacobian.indices[entries], self._owners[entries]
            first, second = (self._rise(x, values, is_moved, each)[rows] for each in offsets)
            jacobian.data[entries] = _slope(first, second, offsets[0][columns], offsets[1][columns])
        return jacobian


def _slope(first: Array, second: Array, a: Array, b: Array) -> Array:
    """Of the parabola that rises by `first` at `a` and by `second` at `b`, or of a finite one."""
    first, second = first / a, second / b
    slope = (b * first - a * second) / (b - a)
    if np.isfinite(slope).all():
        return slope
    slope = np.where(np.isfinite(slope), slope, np.where(np.isfinite(first), first, second))
    return np.where(a == 0, 0.0, slope)  # The variable is fixed.
