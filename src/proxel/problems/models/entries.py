"""The observed entries of a matrix, and the mean and the effects that are fitted beside it."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from proxel.core.arrays import Array, norm
from proxel.core.gemm import add_column_products, row_products
from proxel.core.jit import kernel
from proxel.core.threads import in_parts
from proxel.problems.models.triangular import extend, solve


@kernel
def _products(left: Array, right: Array, rows: Array, columns: Array, out: Array) -> None:
    for place in range(len(out)):
        first, second, total = left[rows[place]], right[columns[place]], 0.0
        for k in range(len(first)):
            total += first[k] * second[k]
        out[place] = total


def products_at(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    """Some entries of `left @ right.T`."""
    left, right, out = np.ascontiguousarray(left), np.ascontiguousarray(right), np.empty(len(rows))

    def part(a: int, b: int) -> None:
        _products(left, right, rows[a:b], columns[a:b], out[a:b])

    in_parts(part, len(out), len(out) * left.shape[1])
    return out


@kernel
def _ridge_rows(
    pointers: Array,
    indices: Array,
    values: Array,
    features: Array,
    out: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """A row with fewer entries than features solves the smaller, dual system."""
    (buffer, gram, dual), width = scratch, features.shape[1]
    for i in range(len(out)):
        start, count = pointers[i], pointers[i + 1] - pointers[i]
        own, size, code = buffer[:count], min(count, width), out[i]
        if not count:
            continue
        for place in range(count):
            source = features[indices[start + place]]
            for k in range(width):
                own[place, k] = source[k]
        if count < width:
            row_products(own, own, gram)
        else:
            gram[:] = 0.0
            add_column_products(own, own, gram)
        for k in range(size):
            gram[k, k] += 1.0
            extend(gram, k)
        for place in range(count):
            dual[place] = values[start + place]
        if count < width:
            solve(gram, size, dual)
        for place in range(count):
            for k in range(width):
                code[k] += dual[place] * own[place, k]
        if count >= width:
            solve(gram, size, code)


def ridge_rows(matrix: sp.csr_array, features: Array, strengths: Array) -> Array:
    """For each row, the minimiser of `|features a - row|^2 + strengths . a^2` on its entries."""
    roots, width = np.sqrt(strengths), features.shape[1]
    features, out = np.ascontiguousarray(features / roots), np.zeros((matrix.shape[0], width))
    pointers, indices = matrix.indptr.astype(np.intp), matrix.indices.astype(np.uint32)
    longest = int(np.diff(pointers).max())

    def part(first: int, last: int) -> None:
        a, b = np.searchsorted(pointers[:-1], [first, last])
        scratch = np.empty((longest, width)), np.empty((width, width)), np.empty(longest)
        _ridge_rows(pointers[a : b + 1], indices, matrix.data, features, out[a:b], scratch)

    if width and matrix.nnz:
        in_parts(part, matrix.nnz, matrix.nnz * width * (3 + width / 10))
    return out / roots


class Entries:
    """Values at distinct places, sorted by row.

    Attributes:
        ridges: The l2 strengths on the row and the column effects; infinite if there are none.
        counts: How many entries each row has, and each column.
        unit: The norm of the values, less their mean if that is fitted.
    """

    def __init__(self, matrix: sp.csr_array, has_effects: bool) -> None:
        self.matrix, self.values, self.shape = matrix, matrix.data, matrix.shape
        self.rows = np.repeat(np.arange(self.shape[0], dtype=np.uint32), np.diff(matrix.indptr))
        self.columns, self.has_effects = matrix.indices.astype(np.uint32), has_effects
        self.counts = self.sums(np.ones(matrix.nnz))
        self.mean = float(self.values.mean()) if has_effects else 0.0
        self.unit = norm(self.values - self.mean) or norm(self.values) or 1.0
        self.ridges = [self._ridge(side) if has_effects else math.inf for side in range(2)]

    def sums(self, values: Array) -> list[Array]:
        """Of each row, and of each column."""
        places = self.rows, self.columns
        return [
            np.bincount(at, values, length) for at, length in zip(places, self.shape, strict=True)
        ]

    def _ridge(self, side: int) -> float:
        """The variance within the lines over that of their means, by the method of moments."""
        centred, counts = (self.values - self.mean) / self.unit, self.counts[side]
        lines, total = int(np.count_nonzero(counts)), len(centred)
        between = float((self.sums(centred)[side] ** 2 / np.maximum(counts, 1)).sum())
        within = max(float(centred @ centred) - between, 0.0) / max(total - lines, 1)
        spread = (between - (lines - 1) * within) / max(total - float(counts @ counts) / total, 1.0)
        return min(max(within / spread, 1.0), 1e6) if spread > 0 else 1e6

    def holding(self, values: Array) -> sp.csr_array:
        """A sparse matrix with these values at the observed places."""
        return sp.csr_array((values, self.matrix.indices, self.matrix.indptr), shape=self.shape)

    @cached_property
    def _transpose(self) -> sp.csr_array:
        return self.holding(np.arange(len(self.values))).T.tocsr()

    def transposed(self, values: Array) -> sp.csr_array:
        order = self._transpose
        return sp.csr_array((values[order.data], order.indices, order.indptr), shape=order.shape)

    # A flat vector holds the row effects, the column effects and the change of the mean, each
    # multiplied by the root of its curvature.

    @cached_property
    def roots(self) -> Array:
        of_lines = (counts + ridge for counts, ridge in zip(self.counts, self.ridges, strict=True))
        return np.sqrt(
            np.concatenate([*of_lines, [len(self.values) if self.has_effects else np.inf]])
        )

    def effects(self, flat: Array) -> tuple[Array, Array, float]:
        plain = flat / self.roots
        return plain[: self.shape[0]], plain[self.shape[0] : -1], self.mean + float(plain[-1])

    def flatten(self, of_rows: Array, of_columns: Array, mean: float) -> Array:
        plain = np.concatenate([of_rows, of_columns, [mean - self.mean]])
        return plain * self.roots if self.has_effects else 0 * plain

    def misfit(self, fitted: Array, flat: Array) -> tuple[float, Array, Array]:
        """The value without the low-rank penalty, the errors, and the effects' gradient."""
        of_rows, of_columns, mean = self.effects(flat)
        errors = fitted + of_rows[self.rows] + of_columns[self.columns] - (self.values - mean)
        if not self.has_effects:
            return float(errors @ errors) / 2, errors, 0 * flat
        pulls = np.concatenate([self.ridges[0] * of_rows, self.ridges[1] * of_columns, [0.0]])
        gradient = (np.concatenate([*self.sums(errors), [errors.sum()]]) + pulls) / self.roots
        return float(errors @ errors + pulls @ (flat / self.roots)) / 2, errors, gradient
