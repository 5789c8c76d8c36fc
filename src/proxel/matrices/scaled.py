"""A stored matrix whose columns are scaled as they are read, so that it is not copied."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.compiler.jit import unsigned
from proxel.matrices import products
from proxel.matrices.design import Design, HasColumns, HasGram, HasRows
from proxel.matrices.lines import Lines
from proxel.matrices.stored import StoredDesign


@dataclass(frozen=True)
class _ScaledLines(Lines):
    unscaled: Lines
    column_scales: Array

    @property
    def order(self) -> str:
        return self.unscaled.order

    def span(self, i: int) -> tuple[int, int]:
        return self.unscaled.span(i)

    def slot(self, j: int, k: int, width: int) -> int:
        return self.unscaled.slot(j, k, width)

    def runs_across(self, width: int) -> bool:
        return self.unscaled.runs_across(width)

    def prefetch_span(self, i: int) -> None:
        self.unscaled.prefetch_span(i)

    def prefetch_line(self, i: int) -> None:
        self.unscaled.prefetch_line(i)


@dataclass(frozen=True)
class ScaledRows(_ScaledLines):
    def entry(self, i: int, position: int) -> tuple[int, float]:
        j, value = self.unscaled.entry(i, position)
        return j, value * self.column_scales[j]


@dataclass(frozen=True)
class ScaledColumns(_ScaledLines):
    def entry(self, i: int, position: int) -> tuple[int, float]:
        j, value = self.unscaled.entry(i, position)
        return j, value * self.column_scales[unsigned(i)]


class ScaledDesign(HasRows, HasColumns, HasGram):
    """The columns of `base` times `scales`.

    Attributes
    ----------
    factors
        `scales` and then the constant's, as a column.
    """

    offers = StoredDesign.offers

    def __init__(self, base: StoredDesign, scales: Array, constant: float | None = None) -> None:
        variances = base.variances * scales * scales
        Design.__init__(self, base.n, base.offsets * scales, variances, bool(base.constant))
        self.constant = self.constant if constant is None else constant
        self.base = base
        self.scales = scales
        self.pending = base.pending * scales
        self.factors = np.append(scales, self.constant / (base.constant or 1.0))[:, None]
        self.weights = base.weights
        self.entries = base.entries
        self.is_sparse = base.is_sparse
        self.stored_by_rows = base.stored_by_rows
        self.is_single = base.is_single

    def multiply(self, coefficients: Array) -> Array:
        return self.base.multiply(coefficients * self.factors)

    def multiply_transposed(self, scales: Array) -> Array:
        return self.base.multiply_transposed(scales) * self.factors

    def multiply_each(self, points: Array) -> Array:
        return self.base.multiply_each(points * self.factors)

    def multiply_transposed_each(self, scales: Array) -> Array:
        return self.base.multiply_transposed_each(scales) * self.factors

    def take_columns(self, columns: Array) -> Self:
        return type(self)(self.base.take_columns(columns), self.scales[columns], self.constant)

    def take_rows(self, rows: slice | Array) -> Self:
        return type(self)(self.base.take_rows(rows), self.scales, self.constant)

    def for_row_access(self) -> Self:
        return type(self)(self.base.for_row_access(), self.scales, self.constant)

    def pass_cost(self, width: int) -> float:
        return self.base.pass_cost(width)

    @cached_property
    def rows(self) -> Lines:
        return ScaledRows(self.base.rows, self.scales)

    def precise_product(self, slopes: Array, intercepts: Array, less: Values = 0.0) -> Array:
        # The scaled slopes are rounded just as those that the user gets.
        return self.base.precise_product(slopes * self.scales[:, None], intercepts, less)

    def with_columns(self, columns: Array, values: Array, variances: Array) -> Self:
        scales = self.scales.copy()
        scales[columns] = 1.0
        return type(self)(self.base.with_columns(columns, values, variances), scales, self.constant)

    @cached_property
    def columns(self) -> Lines:
        return ScaledColumns(self.base.columns, self.scales)

    @property
    def column_lengths(self) -> Array:
        return self.base.column_lengths

    def row_squares(self) -> Array:
        return products.line_squares(self.rows, self.n, self.entries) + self.constant**2

    def column_visits(self, row_visits: Array) -> Array:
        return self.base.column_visits(row_visits)

    def column_squares(self, weights: Array) -> Array:
        return self.base.column_squares(weights) * self.factors[:, 0] * self.factors[:, 0]

    def gram(
        self, chosen: Array, factors: Array, dtype: DTypeLike, columns: Array | None = None
    ) -> Array:
        gram = self.base.gram(chosen, factors, dtype, columns)
        own = self.factors if columns is None else self.factors[np.append(columns, self.d)]
        units = own.repeat(factors.shape[1])
        gram *= units
        gram *= units[:, None]
        return gram

    def gram_cost(self, width: int) -> float:
        return self.base.gram_cost(width)

    @cached_property
    def covariance(self) -> Array:
        return self.base.covariance * self.factors * self.factors.T

    def centred(self, rows: slice | Array) -> Array:
        centred = self.base.centred(rows)
        centred *= self.scales
        return centred

    def copy_columns(self, every: int, out: Array) -> None:
        self.base.copy_columns(every, out)
        out *= self.scales[:, None]

    @cached_property
    def row_gram(self) -> Array:
        return self.base.scaled_row_gram(self.scales)

    def scaled_row_gram(self, scales: Array) -> Array:
        return self.base.scaled_row_gram(self.scales * scales)
