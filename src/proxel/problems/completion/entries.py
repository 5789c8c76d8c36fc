"""The observed entries of a matrix, and the mean and the effects that are fitted beside it."""

import math

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, norm
from proxel.caching import cached_property


class Entries:
    """Values at distinct places, sorted by row.

    Attributes
    ----------
    ridges
        The l2 strengths on the row and the column effects; infinite if there are none.
    counts
        How many entries each row has, and each column.
    unit
        The norm of the values, less their mean if that is fitted.
    """

    def __init__(self, matrix: sp.csr_array, has_effects: bool) -> None:
        self.matrix = matrix
        self.values = matrix.data
        self.shape = matrix.shape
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
        ridge_slopes = np.concatenate(
            [self.ridges[0] * of_rows, self.ridges[1] * of_columns, [0.0]]
        )
        gradient = (
            np.concatenate([*self.sums(errors), [errors.sum()]]) + ridge_slopes
        ) / self.roots
        return float(errors @ errors + ridge_slopes @ (flat / self.roots)) / 2, errors, gradient
