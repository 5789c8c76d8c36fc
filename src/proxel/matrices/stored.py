"""What dense and sparse data share."""

import math
from abc import abstractmethod
from typing import Self

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix, Values
from proxel.caching import cached_property
from proxel.core.capabilities import Capability
from proxel.matrices import products
from proxel.matrices.constant import is_constant
from proxel.matrices.design import Design, HasColumns, HasGram, HasRows
from proxel.matrices.lines import Lines
from proxel.matrices.precise import precise_residuals
from proxel.matrices.validation import refuse_values
from proxel.tolerances import EPS


def replace_columns(X: Matrix, columns: Array, values: Array) -> Matrix:
    """A copy of `X` in the same layout, with other values in some columns."""
    if not sp.issparse(X):
        copy = X.astype(np.result_type(X, values), order="K")
        copy[:, columns] = values
        return copy
    others = np.setdiff1d(np.arange(X.shape[1]), columns)
    joined = sp.hstack([sp.csr_array(values), X[:, others]], X.format)
    copy = joined[:, np.argsort(np.concatenate([columns, others]))]
    copy.sort_indices()
    return copy


class StoredDesign(HasRows, HasColumns, HasGram):
    """A matrix in memory, which offers everything. `rows` too leaves `pending` to its caller."""

    offers = frozenset(
        {
            Capability.ROWS,
            Capability.COLUMNS,
            Capability.GRAM,
            Capability.SAMPLED_GRAM,
            Capability.SAMPLED_COLUMNS,
        }
    )
    _X: Matrix

    def __init__(self, X: Matrix, weights: Array, variances: Array, fit_intercept: bool) -> None:
        if not math.isfinite(variances.sum()):
            refuse_values(X, np.cumsum(variances))
        super().__init__(X.shape[0], self.offsets, variances, fit_intercept)
        self.weights = weights
        self._set_given(X)
        self.is_single = X.dtype == np.float32

    def _given_matrix(self) -> Matrix:
        """These columns as the user gave them, which no centring has rounded."""
        is_whole = self.d == self._given.shape[1]
        return self._given if is_whole else self._given[:, self._given_columns]

    @cached_property
    def _given_rows(self) -> Lines:
        return type(self)(self._given_matrix(), self.weights, False).rows  # type: ignore[call-arg]

    def precise_product(self, slopes: Array, intercepts: Array, less: Values = 0.0) -> Array:
        targets = np.broadcast_to(less, (self.n, slopes.shape[1]))
        return precise_residuals(self._given_rows, slopes, intercepts, targets)

    def with_columns(self, columns: Array, values: Array, variances: Array) -> Self:
        stored = replace_columns(self._X, columns, values)
        given = stored
        if self._given is not self._X:
            given = replace_columns(self._given_matrix(), columns, values)
        other = self._on(stored, np.arange(self.d))  # Indexing by an array copies the statistics.
        other.offsets[columns] = 0.0
        other.pending[columns] = 0.0
        other.variances[columns] = variances
        StoredDesign._set_given(other, given)
        return other

    def _set_given(self, X: Matrix) -> None:
        self._given = X
        self._given_columns = np.arange(self.d)

    @abstractmethod
    def _copy_columns(self, columns: Array) -> Matrix:
        """Some columns of the stored matrix."""

    @abstractmethod
    def _copy_rows(self, rows: slice | Array) -> Matrix:
        """Some of its rows, stored by rows."""

    @abstractmethod
    def _store(self, X: Matrix) -> None:
        """Set the stored matrix, `entries` and `stored_by_rows`."""

    def deviations(self, weights: Array) -> Array:
        """Of the columns about their means, under `weights`. A constant column's is zero."""
        design = self
        if not (self.constant and np.array_equal(weights, self.weights)):
            design = type(self)(self._given, weights, True)  # type: ignore[call-arg]
        # A mean that was subtracted from the squares has left its rounding.
        return np.sqrt(design.variances * (design.variances > 100 * EPS * design.pending**2))

    def _on(self, X: Matrix, columns: Array | slice) -> Self:
        """Some columns in the same coordinates, without anything that has been cached."""
        part = object.__new__(type(self))
        part._store(X)
        part.n, part.d = X.shape
        part.constant = self.constant
        part.weights = self.weights
        part._given = self._given
        part.is_single = self.is_single
        for name in "offsets", "pending", "variances", "_given_columns":
            setattr(part, name, getattr(self, name)[columns])
        return part

    def take_columns(self, columns: Array) -> Self:
        return self._on(self._copy_columns(columns), columns)

    def take_rows(self, rows: slice | Array) -> Self:
        part = self._on(self._copy_rows(rows), slice(None))
        part.weights = self.weights[rows]
        return part

    def reframed(self, whole: Design) -> Self:
        """The same rows in the coordinates of a larger design, of which they are a part."""
        part = self._on(self._X, slice(None))
        part.offsets = whole.offsets
        part.constant = whole.constant
        part.variances = whole.variances
        if whole.constant:
            # A constant column must vanish, although the parts' means differ by their rounding.
            apart = (whole.offsets - self.offsets) ** 2 + whole.variances + self.variances
            vanishes = (whole.variances == 0) & is_constant(whole.offsets, apart, self._given.dtype)
            part.offsets = np.where(vanishes, self.offsets, whole.offsets)
        if self.is_sparse:
            part.pending = self.pending + (part.offsets - self.offsets)
        return part

    def column_squares(self, weights: Array) -> Array:
        lines = self.rows if self.stored_by_rows else self.columns
        sums, squares = products.column_moments(
            lines, self.stored_by_rows, self.d, self.entries, weights
        )
        squares += self.pending * (self.pending * weights.sum() - 2 * sums)
        return np.append(np.maximum(squares, 0.0), self.constant**2 * weights.sum())

    def row_squares(self) -> Array:
        return products.line_squares(self.rows, self.n, self.entries) + self.constant**2

    def _gather_rows(self, vectors: Array) -> Array:
        return products.gather(self.rows, self.n, self.entries, vectors)

    def _scatter_rows(self, scales: Array) -> Array:
        return products.scatter(self.rows, self.d, self.entries, scales)

    def _gather_columns(self, vectors: Array) -> Array:
        return products.gather(self.columns, self.d, self.entries, vectors)

    def multiply(self, coefficients: Array) -> Array:
        slopes = coefficients[:-1]
        if self.stored_by_rows:
            margins = self._gather_rows(slopes)
        else:
            margins = products.scatter(self.columns, self.n, self.entries, slopes)
        if self.constant:
            margins += self.constant * coefficients[-1] - self.pending @ slopes
        return np.ascontiguousarray(margins)

    def multiply_transposed(self, scales: Array) -> Array:
        out = np.zeros((self.d + 1, scales.shape[1]))
        if self.stored_by_rows:
            out[:-1] = self._scatter_rows(np.ascontiguousarray(scales))
        else:
            out[:-1] = self._gather_columns(scales)
        if self.constant:
            totals = scales.sum(axis=0)
            out[:-1] -= self.pending[:, None] * totals
            out[-1] = self.constant * totals
        return out
