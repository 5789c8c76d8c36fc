"""Dual ascent for total variation, in loops that never form the differences."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel, unsigned
from proxel.penalties.forms.coupled.duals import Duals
from proxel.penalties.forms.coupled.terms import Variation
from proxel.penalties.forms.separable import Separable
from proxel.tolerances import TINY

_CHUNK = 1024  # Entries whose differences stay in the first cache.


class GridAscent(Duals):
    """`v` has a row for each axis, and is zero at the entries that are last along it."""

    def __init__(self, base: Separable, term: Variation) -> None:
        self._base = base
        self._term = term
        self._strides = term.strides
        self.v, self._ahead = np.zeros(term.has_next.shape), np.zeros(term.has_next.shape)
        self._scratch = np.empty((len(self._strides) + 1, _CHUNK))
        self._x, self._count = np.empty(math.prod(term.shape)), 0
        self._is_bare = base.is_smooth and not base.has_l2

    def _primal(self, v: Array, out: Array) -> Array:
        _add_divergence(self._y, v, self._strides, self._step, out)
        return out if self._is_bare else self._base.prox(out, self._step)

    def point(self, y: Array, step: float) -> Array:
        self._y = y
        self._step = step
        self._count = 0
        self._ahead[:] = self.v
        return self._primal(self.v, np.empty(len(y)))

    def improve(self, iterations: int) -> Array:
        term, rate = self._term, 1 / (4 * len(self._strides) * self._step)
        grid = term.has_next, self._strides, float(term.strength), term.isotropic, self._scratch
        for _ in range(iterations):
            self._count += 1
            x, share = self._primal(self._ahead, self._x), self._count / (self._count + 3)
            if _ascend(x, self.v, self._ahead, rate, share, *grid) < 0:
                self._count = 0
        self.work += iterations
        return self._primal(self.v, np.empty(len(self._y)))

    def slope(self) -> Array:
        out = np.zeros(len(self._x))
        _add_divergence(out, self.v, self._strides, -1.0, out)
        return out

    def measure(self, x: Array) -> tuple[float, float]:
        term = self._term
        grid = term.has_next, self._strides, float(term.strength), term.isotropic, self._scratch
        value, slack = _measure(np.ascontiguousarray(x), self.v, *grid)
        return value, max(slack, 0.0)


@kernel
def _add_divergence(y: Array, v: Array, strides: Array, step: float, out: Array) -> None:
    for first in range(0, len(y), _CHUNK):
        last = min(first + _CHUNK, len(y))
        part, given = out[first:last], y[first:last]
        for i in range(unsigned(last - first)):
            part[i] = given[i]
        for axis in range(len(strides)):
            stride, own = strides[axis], v[axis, first:last]
            for i in range(unsigned(last - first)):
                part[i] += step * own[i]
            start = min(max(first, stride), last)
            tail, before = out[start:last], v[axis, max(start - stride, 0) :]
            for i in range(unsigned(last - start)):
                tail[i] -= step * before[i]


@kernel
def _differences(
    x: Array, has_next: Array, strides: Array, first: int, last: int, scratch: Array
) -> None:
    for axis in range(len(strides)):
        count = max(min(last, len(x) - strides[axis]) - first, 0)
        here, there = x[first:], x[min(first + strides[axis], len(x)) :]
        flags, out = has_next[axis, first:], scratch[axis]
        for i in range(unsigned(count)):
            out[i] = flags[i] * (there[i] - here[i])
        for j in range(count, last - first):
            out[j] = 0.0


@kernel
def _lengths(scratch: Array, count: int) -> None:
    """The last row becomes the Euclidean norm of the others."""
    lengths = scratch[-1]
    for i in range(unsigned(count)):
        lengths[i] = 0.0
    for axis in range(len(scratch) - 1):
        row = scratch[axis]
        for i in range(unsigned(count)):
            lengths[i] += row[i] * row[i]
    for i in range(unsigned(count)):
        lengths[i] = math.sqrt(lengths[i])


@kernel
def _ascend(
    x: Array,
    v: Array,
    ahead: Array,
    rate: float,
    share: float,
    has_next: Array,
    strides: Array,
    strength: float,
    isotropic: bool,
    scratch: Array,
) -> float:
    """One projected step from `ahead`. The result is negative if momentum opposed it."""
    agreement, factors = 0.0, scratch[-1]
    for first in range(0, len(x), _CHUNK):
        last = min(first + _CHUNK, len(x))
        count = unsigned(last - first)
        _differences(x, has_next, strides, first, last, scratch)
        for axis in range(len(strides)):
            row, origin = scratch[axis], ahead[axis, first:last]
            for i in range(count):
                row[i] = origin[i] + rate * row[i]
        if isotropic:
            _lengths(scratch, last - first)
            for i in range(count):
                factors[i] = strength / max(factors[i], strength, TINY)
        for axis in range(len(strides)):
            row = scratch[axis]
            origin = ahead[axis, first:last]
            old = v[axis, first:last]
            if isotropic:
                for i in range(count):
                    row[i] *= factors[i]
            for i in range(count):
                new = min(max(row[i], -strength), strength)
                agreement += (new - origin[i]) * (new - old[i])
                origin[i], old[i] = new + share * (new - old[i]), new
    return agreement


@kernel
def _measure(
    x: Array,
    v: Array,
    has_next: Array,
    strides: Array,
    strength: float,
    isotropic: bool,
    scratch: Array,
) -> tuple[float, float]:
    value = slack = 0.0
    for first in range(0, len(x), _CHUNK):
        last = min(first + _CHUNK, len(x))
        count = unsigned(last - first)
        sizes = 0.0
        product = 0.0
        _differences(x, has_next, strides, first, last, scratch)
        for axis in range(len(strides)):
            row, own = scratch[axis], v[axis, first:last]
            for i in range(count):
                sizes += abs(row[i])
                product += own[i] * row[i]
        if isotropic:
            _lengths(scratch, last - first)
            sizes, lengths = 0.0, scratch[-1]
            for i in range(count):
                sizes += lengths[i]
        value += strength * sizes
        slack += strength * sizes - product
    return value, slack
