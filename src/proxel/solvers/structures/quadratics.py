"""A loss's Hessian in three layouts, which kernels read one coefficient at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable, inlined, kernel, unsigned
from proxel.matrices.lines import Lines


@dataclass(frozen=True)
class Quadratic(ABC, Compilable):
    """One matrix for each of `width` outputs, on coefficients that are flattened row by row.

    Kernels follow a direction by its *image*, which has a row for each output. The image is linear
    in the direction, and any entry of the Hessian times the direction can be read from it.
    """

    width: int

    _python_only = ("blank_image", "product_with", "collapsed", "collapse_cost", "principal")

    @property
    @abstractmethod
    def costs(self) -> tuple[float, float]:
        """Roughly the nanoseconds of `slope_along` and of `move_along`."""

    @abstractmethod
    def blank_image(self) -> Array: ...

    @abstractmethod
    def slope_along(self, j: int, image: Array) -> float:
        """Entry `j` of the Hessian times the direction."""

    @abstractmethod
    def move_along(self, j: int, change: float, image: Array) -> None:
        """Add `change` to entry `j` of the direction."""

    def clear_along(self, j: int, image: Array) -> None:
        """Set to zero all that `move_along` touches."""
        own = image[j % self.width]
        for i in range(unsigned(len(own))):
            own[i] = 0.0

    def product_with(self, direction: Array) -> Array:
        out = np.empty(len(direction))
        _product(self, direction, self.blank_image(), out)
        return out

    def collapsed(self, members: Array, signs: Array, starts: Array) -> Array:
        """The Hessian of signed sums of coefficients. Sum `c` begins at `members[starts[c]]`."""
        out = np.empty((len(starts) - 1, len(starts) - 1))
        _collapse(self, members, signs, starts, self.blank_image(), out)
        return out

    def collapse_cost(self, members: int, sums: int) -> float:
        return members * (sums * self.costs[0] / 2 + 2 * self.costs[1])

    def principal(self, rows: Array) -> Array:
        """A copy of some rows and the same columns of the one matrix."""
        return self.collapsed(rows * self.width, np.ones(len(rows)), np.arange(len(rows) + 1))


@inlined
def _add_row(row: Array, change: float, out: Array) -> None:
    for i in range(unsigned(len(out))):
        out[i] += change * row[i]


@dataclass(frozen=True)
class ByGram(Quadratic):
    """The matrix itself, for few columns."""

    matrix: Array

    @property
    def costs(self) -> tuple[float, float]:
        return 3.0, 5 + len(self.matrix) / 4

    def blank_image(self) -> Array:
        return np.zeros((self.width, len(self.matrix)))

    def slope_along(self, j: int, image: Array) -> float:
        return image[j % self.width, j // self.width]

    def move_along(self, j: int, change: float, image: Array) -> None:
        _add_row(self.matrix[j // self.width], change, image[j % self.width])

    def principal(self, rows: Array) -> Array:
        return self.matrix.take(rows, axis=0).take(rows, axis=1)


@dataclass(frozen=True)
class ByRoot(Quadratic):
    """The matrix is `root @ root.T`, for few samples."""

    root: Array

    @property
    def costs(self) -> tuple[float, float]:
        return 8 + self.root.shape[1] / 5, 8 + self.root.shape[1] / 5

    def blank_image(self) -> Array:
        return np.zeros((self.width, self.root.shape[1]))

    def slope_along(self, j: int, image: Array) -> float:
        row = self.root[j // self.width]
        own = image[j % self.width]
        total = 0.0
        for i in range(unsigned(len(own))):
            total += row[i] * own[i]
        return total

    def move_along(self, j: int, change: float, image: Array) -> None:
        _add_row(self.root[j // self.width], change, image[j % self.width])

    def collapsed(self, members: Array, signs: Array, starts: Array) -> Array:
        images = np.zeros((len(starts) - 1, self.width, self.root.shape[1]))
        _fill_images(self, members, signs, starts, images)
        flat = images.reshape(len(images), -1)
        return flat @ flat.T

    def collapse_cost(self, members: int, sums: int) -> float:
        return (members + self.width * sums**2 / 8) * self.costs[1]

    def principal(self, rows: Array) -> Array:
        root = self.root[rows]
        return root @ root.T


@dataclass(frozen=True)
class ByColumns(Quadratic):
    """The matrix is `X' diag(row_weights) X - outer(means, means)`, with `X` read in place.

    An image ends with the direction's product with `means`.
    """

    columns: Lines
    row_weights: Array
    means: Array
    mean_length: float

    @property
    def costs(self) -> tuple[float, float]:
        return 15 + 1.5 * self.mean_length, 15 + 2 * self.mean_length

    def blank_image(self) -> Array:
        return np.zeros((self.width, len(self.row_weights) + 1))

    def slope_along(self, j: int, image: Array) -> float:
        column = j // self.width
        own = image[j % self.width]
        start, stop = self.columns.span(column)
        total = -self.means[column] * own[-1]
        for position in range(start, stop):
            i, value = self.columns.entry(column, position)
            total += value * own[i]
        return total

    def move_along(self, j: int, change: float, image: Array) -> None:
        column = j // self.width
        own = image[j % self.width]
        start, stop = self.columns.span(column)
        for position in range(start, stop):
            i, value = self.columns.entry(column, position)
            own[i] += change * value * self.row_weights[i]
        own[-1] += change * self.means[column]

    def clear_along(self, j: int, image: Array) -> None:
        column = j // self.width
        own = image[j % self.width]
        start, stop = self.columns.span(column)
        for position in range(start, stop):
            own[self.columns.entry(column, position)[0]] = 0.0
        own[-1] = 0.0


@inlined
def move_together(
    hessian: Quadratic, members: Array, signs: Array, change: float, image: Array
) -> None:
    for place in range(len(members)):
        hessian.move_along(members[place], change * signs[place], image)


@inlined
def slope_together(hessian: Quadratic, members: Array, signs: Array, image: Array) -> float:
    total = 0.0
    for place in range(len(members)):
        total += signs[place] * hessian.slope_along(members[place], image)
    return total


@kernel
def _product(hessian: Quadratic, direction: Array, image: Array, out: Array) -> None:
    for j in range(len(out)):
        if direction[j] != 0.0:
            hessian.move_along(j, direction[j], image)
    for j in range(len(out)):
        out[j] = hessian.slope_along(j, image)


@kernel
def _fill_images(
    hessian: Quadratic, members: Array, signs: Array, starts: Array, images: Array
) -> None:
    for c in range(len(images)):
        own = slice(starts[c], starts[c + 1])
        move_together(hessian, members[own], signs[own], 1.0, images[c])


@kernel
def _collapse(
    hessian: Quadratic, members: Array, signs: Array, starts: Array, image: Array, out: Array
) -> None:
    for c in range(len(out)):
        own = slice(starts[c], starts[c + 1])
        move_together(hessian, members[own], signs[own], 1.0, image)
        for other in range(c + 1):
            theirs = slice(starts[other], starts[other + 1])
            total = slope_together(hessian, members[theirs], signs[theirs], image)
            out[c, other] = total
            out[other, c] = total
        for j in members[own]:
            hessian.clear_along(j, image)
