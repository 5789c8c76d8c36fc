"""Sums over the rows of a linear model, wherever those rows are kept."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from proxel.arrays import Array
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasGram, Operator

T = TypeVar("T")

_MOST_SIDE = 4000  # Of a matrix to factorise. That takes 128 MB and about half a second.
_NEGLIGIBLE_NANOSECONDS = 3e8
_AFFORDABLE_PASSES = 100  # About what conjugate gradients would take instead.


@dataclass(eq=False)
class RowBlock:
    """All rows of a model in memory, or those of one partition.

    Attributes
    ----------
    design
        The rows, in the solver's coordinates.
    given
        The same rows before any change of basis.
    samples
        Their targets, and their shares of the whole model's weight.
    offset
        A known term of each margin, unless the loss has absorbed it.
    """

    design: Operator
    given: Operator
    samples: Samples
    offset: Array | None = None
    _remembered: tuple[object, Array] | None = None

    def with_offset(self, products: Array) -> Array:
        """The margins, given the products of the rows with the coefficients."""
        return products if self.offset is None else products + self.offset[:, None]

    def margins(self, coefficients: Array) -> Array:
        return self.with_offset(self.design.multiply(coefficients))

    def remembered(self, compute: Callable[["RowBlock"], Array]) -> Array:
        """`compute(self)`, which is not computed again while the same function is passed."""
        if self._remembered is None or self._remembered[0] is not compute:
            self._remembered = compute, compute(self)
        return self._remembered[1]

    def gram(self, columns: Array, factors: Array | None = None) -> Array:
        """The weighted Gram matrix of some columns and then the constant. See `HasGram.gram`."""
        design = self.design
        width = 1 if factors is None else factors.shape[1]
        if isinstance(design, HasGram) and 2 * len(columns) > design.d:
            part = design  # A copy of most columns would cost more than it saves.
            kept = np.append(columns, design.d)
        else:
            part = design.take_columns(columns)
            kept = np.arange(len(columns) + 1)
        if factors is None and part.weights is self.samples.weights:
            gram = part.covariance
        else:
            roots = np.sqrt(self.samples.weights)[:, None]
            weighted = roots if factors is None else roots * factors
            gram = part.gram(np.arange(part.n), weighted, np.float64)
        places = (kept[:, None] * width + np.arange(width)).ravel()
        return gram[np.ix_(places, places)]


def add_each(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    """Join the sums of two blocks."""
    return tuple(map(operator.add, first, second))


class RowSource(ABC):
    """Runs a function on every block of rows.

    Attributes
    ----------
    design
        The statistics of the columns over all rows.
    passes
        How often the rows have been read.
    """

    design: Design
    passes = 0

    @abstractmethod
    def gather(
        self,
        work: Callable[..., T],
        *arguments: object,
        join: Callable[[Any, Any], Any] = operator.add,
    ) -> T:
        """`work(block, *arguments)` of all blocks, joined in their order."""

    @abstractmethod
    def affords_gram(self, columns: int, width: int) -> bool:
        """Whether it pays to factorise a Gram matrix of so many columns, each `width` times."""


class RowsInMemory(RowSource):
    def __init__(self, block: RowBlock) -> None:
        self._block = block
        self.design = block.design

    def gather(
        self,
        work: Callable[..., T],
        *arguments: object,
        join: Callable[[Any, Any], Any] = operator.add,
    ) -> T:
        self.passes += 1
        return work(self._block, *arguments)

    def affords_gram(self, columns: int, width: int) -> bool:
        design = self._block.design
        side = columns * width
        if side > _MOST_SIDE or columns > design.most_columns:
            return False
        if not isinstance(design, HasGram):
            return True
        # `gram_cost` is that of all columns in single precision.
        cost = 2 * design.gram_cost(width) * (columns / design.d) ** 2
        return cost < max(_NEGLIGIBLE_NANOSECONDS, _AFFORDABLE_PASSES * design.pass_cost(width))
