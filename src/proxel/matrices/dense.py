"""Dense data, read in place in either memory order."""

from functools import cached_property

import numpy as np

from proxel.core.arrays import Array, read_only
from proxel.matrices import products
from proxel.matrices.design import Design
from proxel.matrices.lines import DenseColumns, DenseRows


def _rows(X: Array, offsets: Array) -> DenseRows:
    return DenseRows(read_only(np.ascontiguousarray(X)), offsets)


def _columns(X: Array, offsets: Array) -> DenseColumns:
    return DenseColumns(read_only(np.ascontiguousarray(X.T)), offsets)


class DenseDesign(Design):
    is_sparse = False

    def __init__(self, X: Array, weights: Array, fit_intercept: bool) -> None:
        d = X.shape[1]
        self._X, self.entries, self.stored_by_rows = X, X.size, X.flags.c_contiguous
        # Measured from a typical row, a variance survives a large mean and a constant's is 0.
        origin = X[weights.argmax()].astype(np.float64) if fit_intercept else np.zeros(d)
        lines = _rows(X, origin) if self.stored_by_rows else _columns(X, origin)
        means, squares = products.column_moments(lines, self.stored_by_rows, d, X.size, weights)
        self.pending = np.zeros(d)
        self.offsets = origin + means if fit_intercept else origin
        super().__init__(X, squares - means**2 if fit_intercept else squares, fit_intercept)

    @cached_property
    def rows(self) -> DenseRows:
        return _rows(self._X, self.offsets)

    @cached_property
    def columns(self) -> DenseColumns:
        return _columns(self._X, self.offsets)

    def column_visits(self, row_visits: Array) -> Array:
        return np.full(self.d, float(row_visits.sum()))

    def dense_rows(self, chosen: slice) -> Array:
        return self._X[chosen] - self.offsets
