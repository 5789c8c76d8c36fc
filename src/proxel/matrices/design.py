"""What a linear model's matrix is, and what it may offer beyond its columns' statistics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.core.capabilities import Capability
from proxel.matrices.lines import Lines


def _for_each(product: Callable[[Array], Array], stack: Array) -> Array:
    count, length, width = stack.shape
    found = product(np.ascontiguousarray(stack.transpose(1, 0, 2)).reshape(length, -1))
    return np.ascontiguousarray(found.reshape(-1, count, width).transpose(1, 0, 2))


class Design:
    """The matrix `[X - offsets, constant]` of `n` rows and `d + 1` columns, which is never formed.

    With an intercept, `offsets` are the weighted column means: centring changes only what the
    intercept stands for, and spares solvers the large curvature along the mean. `constant` is
    on the scale of the other columns. Without an intercept both are zero.

    Attributes
    ----------
    offers
        The capabilities of the protocols below that it implements.
    variances
        The weighted mean square of each centred column.
    is_single
        Whether the user stored the data in single precision.
    """

    offers: frozenset[Capability] = frozenset()
    is_single = False

    def __init__(self, n: int, offsets: Array, variances: Array, fit_intercept: bool) -> None:
        self.n = n
        self.d = len(offsets)
        self.offsets = offsets
        self.variances = np.maximum(variances, 0.0)
        largest = math.sqrt(self.variances.max(initial=0.0))
        self.constant = (largest or 1.0) if fit_intercept else 0.0

    @cached_property
    def all_variances(self) -> Array:
        """`variances`, followed by the square of the constant."""
        return np.append(self.variances, self.constant**2)

    @property
    def precision(self) -> float:
        """The relative rounding error of the stored values."""
        return float(np.finfo(np.float32 if self.is_single else np.float64).eps)

    def statistics(self) -> "Design":
        """A copy that does not hold on to the data."""
        other = Design(self.n, self.offsets.copy(), self.variances, False)
        other.constant = self.constant
        other.is_single = self.is_single
        return other

    def for_row_access(self) -> Self:
        """The same data, in coordinates in which a row costs only its nonzeros."""
        return self


class Operator(Design, ABC):
    """A design that gives products in this process.

    Attributes
    ----------
    weights
        Of the rows. They sum to one.
    entries
        How many multiplications a product takes.
    most_columns
        How many columns `take_columns` can afford.
    """

    weights: Array
    entries: int
    most_columns = math.inf
    is_sparse = False

    @abstractmethod
    def multiply(self, coefficients: Array) -> Array:
        """The `(n, K)` product with `(d + 1, K)` coefficients."""

    @abstractmethod
    def multiply_transposed(self, scales: Array) -> Array:
        """The `(d + 1, K)` product of the transpose with `(n, K)` scales."""

    def multiply_each(self, points: Array) -> Array:
        """`multiply` for many points, along a first axis."""
        return _for_each(self.multiply, points)

    def multiply_transposed_each(self, scales: Array) -> Array:
        """`multiply_transposed` for many points, along a first axis."""
        return _for_each(self.multiply_transposed, scales)

    @abstractmethod
    def take_columns(self, columns: Array) -> "HasGram":
        """A copy of some columns, in the same coordinates."""

    def pass_cost(self, width: int) -> float:
        """Roughly the nanoseconds that one core takes for a value and gradient."""
        return self.entries * width


class HasRows(Operator):
    """Offers `Capability.ROWS`.

    Attributes
    ----------
    rows
        The centred rows.
    """

    @property
    @abstractmethod
    def rows(self) -> Lines: ...

    @abstractmethod
    def precise_product(self, slopes: Array, intercepts: Array, less: Values = 0.0) -> Array:
        """`X @ slopes + intercepts - less` in twice the precision, on rows that are not centred."""

    @abstractmethod
    def with_columns(self, columns: Array, values: Array, variances: Array) -> Self:
        """A copy in which some columns have other `values`, which are centred already."""

    @abstractmethod
    def row_squares(self) -> Array:
        """The squared norm of each of `rows`, with the constant."""

    @abstractmethod
    def column_visits(self, row_visits: Array) -> Array:
        """How often each column is met when each row is visited as often as given."""


class HasColumns(Operator):
    """Offers `Capability.COLUMNS`.

    Attributes
    ----------
    pending
        The part of `offsets` that `columns` leaves to its caller.
    stored_by_rows
        Whether `columns` takes a copy.
    """

    pending: Array
    stored_by_rows: bool

    @property
    @abstractmethod
    def columns(self) -> Lines: ...

    @property
    @abstractmethod
    def column_lengths(self) -> Array:
        """How many values each column stores."""


class HasGram(Operator):
    """Offers `Capability.GRAM` and `Capability.SAMPLED_GRAM`."""

    @abstractmethod
    def take_rows(self, rows: slice | Array) -> Self:
        """Some rows in the same coordinates, for products and `gram`. They keep their weights."""

    @abstractmethod
    def gram(
        self, chosen: Array, factors: Array, dtype: DTypeLike, columns: Array | None = None
    ) -> Array:
        """The sum over `chosen` rows of `v v'`, where `v = kron(row, its factors)`.

        `dtype` is the least precision that the products need. The rows may be cut down to some
        `columns`, in rising order, and the constant.
        """

    @abstractmethod
    def gram_cost(self, width: int) -> float:
        """The time of `gram` on all rows in float32, in the units of `pass_cost`."""

    @property
    @abstractmethod
    def row_gram(self) -> Array:
        """The products of the centred rows with each other, without the constant."""

    @abstractmethod
    def scaled_row_gram(self, scales: Array) -> Array:
        """`row_gram` with each column multiplied by its scale."""

    @abstractmethod
    def centred(self, rows: slice | Array) -> Array:
        """A dense copy of some centred rows, without the constant."""

    def copy_columns(self, every: int, out: Array) -> None:
        """Fill `out` with the transpose of every so many centred rows."""
        out[:] = self.centred(slice(None, None, every)).T

    @abstractmethod
    def column_squares(self, weights: Array) -> Array:
        """The weighted sum of squares of each column, the constant one included."""

    @cached_property
    def covariance(self) -> Array:
        """The weighted mean of the rows' outer products, with the constant."""
        return self.gram(np.arange(self.n), np.sqrt(self.weights)[:, None], np.float64)
