"""What dense and sparse data share."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.matrices import products
from proxel.matrices.lines import Lines
from proxel.matrices.validation import refuse_values


class Design(ABC):
    """The matrix `[X - offsets, constant]`, which is never formed.

    With an intercept, `offsets` are the weighted column means: centring changes only what the
    intercept stands for, and spares solvers the large curvature along the mean. `constant` is
    on the scale of the other columns. Without an intercept both are zero.

    Attributes:
        entries: How many values are stored.
        variances: The weighted mean square of each centred column.
        pending: The part of `offsets` that `rows` and `columns` leave to their caller.
        stored_by_rows: Whether `rows` or `columns` comes without a copy.
    """

    _X: Any
    is_sparse: bool
    entries: int
    stored_by_rows: bool
    offsets: Array
    pending: Array

    def __init__(self, X: Any, weights: Array, variances: Array, fit_intercept: bool) -> None:
        if not math.isfinite(variances.sum()):
            refuse_values(X, np.cumsum(variances))
        self.n, self.d = X.shape
        self.weights, self._given, self._given_columns = weights, X, np.arange(self.d)
        self.variances = np.maximum(variances, 0.0)
        self.constant = (math.sqrt(self.variances.max()) or 1.0) if fit_intercept else 0.0

    @property
    @abstractmethod
    def rows(self) -> Lines: ...

    @property
    @abstractmethod
    def columns(self) -> Lines: ...

    @property
    @abstractmethod
    def column_lengths(self) -> Array:
        """How many values each column stores."""

    @abstractmethod
    def column_visits(self, row_visits: Array) -> Array:
        """How often each column is met when each row is visited as often as given."""

    @abstractmethod
    def gram(self, chosen: Array, factors: Array, dtype: Any) -> Array:
        """The sum over `chosen` rows of `v v'`, where `v = kron(row, its factors)`.

        `dtype` is the least precision that the products need.
        """

    @abstractmethod
    def centred(self, rows: slice) -> Array:
        """A dense copy of some centred rows, without the constant."""

    @cached_property
    def covariance(self) -> Array:
        """The weighted mean of the rows' outer products, with the constant."""
        return self.gram(np.arange(self.n), np.sqrt(self.weights)[:, None], np.float64)

    @cached_property
    def given_rows(self) -> Lines:
        """The rows as the user gave them, which no centring has rounded."""
        is_whole = self.d == self._given.shape[1]
        X = self._given if is_whole else self._given[:, self._given_columns]
        return type(self)(X, self.weights, False).rows  # type: ignore[call-arg]

    @property
    @abstractmethod
    def row_gram(self) -> Array:
        """The products of the centred rows with each other, without the constant."""

    @abstractmethod
    def gram_cost(self, width: int) -> float:
        """The time of `gram` on all rows in float32, in the units of `pass_cost`."""

    @abstractmethod
    def pass_cost(self, width: int) -> float:
        """Roughly the nanoseconds that one core takes for a value and gradient."""

    @abstractmethod
    def _copy_columns(self, columns: Array) -> Any:
        """Some columns of the stored matrix."""

    @abstractmethod
    def _store(self, X: Any) -> None:
        """Set the stored matrix, `entries` and `stored_by_rows`."""

    def take_columns(self, columns: Array) -> "Design":
        """A copy of some columns, in the same coordinates."""
        part = object.__new__(type(self))
        part._store(self._copy_columns(columns))
        part.n, part.d, part.constant = self.n, len(columns), self.constant
        part.offsets, part.pending = self.offsets[columns], self.pending[columns]
        part.variances, part.weights = self.variances[columns], self.weights
        part._given, part._given_columns = self._given, self._given_columns[columns]
        return part

    def reframed(self, offsets: Array, constant: float, variances: Array) -> "Design":
        """The same rows in the coordinates of a larger design, of which they are a part."""
        part = object.__new__(type(self))
        part._store(self._X)
        part.n, part.d, part.constant, part.variances = self.n, self.d, constant, variances
        part.offsets, part.weights = offsets, self.weights
        part._given, part._given_columns = self._given, self._given_columns
        part.pending = self.pending + self.is_sparse * (offsets - self.offsets)
        return part

    def for_row_access(self) -> "Design":
        """The same data with nothing `pending`, so that a row costs only its nonzeros."""
        return self

    def column_squares(self, weights: Array) -> Array:
        """The weighted sum of squares of each column, the constant one included."""
        lines = self.rows if self.stored_by_rows else self.columns
        sums, squares = products.column_moments(
            lines, self.stored_by_rows, self.d, self.entries, weights
        )
        squares += self.pending * (self.pending * weights.sum() - 2 * sums)
        return np.append(np.maximum(squares, 0.0), self.constant**2 * weights.sum())

    @cached_property
    def all_variances(self) -> Array:
        """`variances`, followed by the square of the constant."""
        return np.append(self.variances, self.constant**2)

    def row_squares(self) -> Array:
        """The squared norm of each of `rows`, with the constant."""
        return products.line_squares(self.rows, self.n, self.entries) + self.constant**2

    def _gather_rows(self, vectors: Array) -> Array:
        return products.gather(self.rows, self.n, self.entries, vectors)

    def _scatter_rows(self, scales: Array) -> Array:
        return products.scatter(self.rows, self.d, self.entries, scales)

    def multiply(self, coefficients: Array) -> Array:
        """The `(n, K)` product with `(d + 1, K)` coefficients."""
        slopes = coefficients[:-1]
        if self.stored_by_rows:
            margins = self._gather_rows(slopes)
        else:
            margins = products.scatter(self.columns, self.n, self.entries, slopes)
        if self.constant:
            margins += self.constant * coefficients[-1] - self.pending @ slopes
        return np.ascontiguousarray(margins)

    def multiply_transposed(self, scales: Array) -> Array:
        """The `(d + 1, K)` product of the transpose with `(n, K)` scales."""
        out = np.zeros((self.d + 1, scales.shape[1]))
        if self.stored_by_rows:
            out[:-1] = self._scatter_rows(np.ascontiguousarray(scales))
        else:
            out[:-1] = products.gather(self.columns, self.d, self.entries, scales)
        if self.constant:
            totals = scales.sum(axis=0)
            out[:-1] -= self.pending[:, None] * totals
            out[-1] = self.constant * totals
        return out
