"""The mean loss on some fixed columns, in the forms that the Newton loop can run on.

A small block is a copy of its columns that the compiled loop reads by itself. A large one is read
from Python, on all cores. `block_for` chooses.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable, each, each_index, flat, inlined, summed, unsigned, where
from proxel.compiler.lapack import add_column_products, add_gram
from proxel.compiler.vectors import add_combination, add_dots
from proxel.core.capabilities import Capability
from proxel.losses.base import Loss
from proxel.losses.rows import RowLoss
from proxel.margins.fused import loss_and_gradient
from proxel.margins.hessian import loss_hessian
from proxel.margins.joint import joint_hessian_cost
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.solvers.newton.floors import column_floor, row_floor
from proxel.solvers.structures import Curvature
from proxel.tolerances import EPS

_TILE = 512  # Rows whose share of the Hessian BLAS computes without packing them.
_SPAN = 1024  # Rows that are still in the cache when the gradient reads them again.
_TINY_BLOCK = 5000  # Entries of a block whose Hessian is too cheap to be worth reusing.
_CHEAP_HESSIAN = 2e5  # The same in nanoseconds, for a block that is read from Python.
_CACHED = 250_000  # Entries that fit the cache. A larger block is worth several threads.
_FEW_COLUMNS = 20  # Rows this short slow the threads down, so a block may be four times that.
_MOST_CLASS_PRODUCTS = 5e7  # Multiplications of a multinomial Hessian that one core should do.
_NO_DENORMALS = 1e-100  # Added to a curvature, it keeps products out of the slow range near zero.


class Block(ABC):
    """A smooth function of flat coefficients, of which the last may be intercepts.

    Attributes
    ----------
    pass_work
        The multiplications of `evaluate_at`, or as many as take the same time.
    hessian_passes
        The cost of `fill_hessian`, in calls of `evaluate_at`.
    passes_per_call
        How often `evaluate_at` reads the columns.
    is_quadratic
        Whether one Hessian is exact everywhere.
    has_conjugate
        Whether the certificate knows the loss's conjugate, and not only its tangents.
    rounding
        The share by which a step may seem to raise the objective.
    """

    pass_work: float
    hessian_passes: float
    passes_per_call: ClassVar[float] = 1.0
    is_quadratic: ClassVar[bool] = False
    has_conjugate = True
    rounding = 50 * EPS
    _constants: ClassVar[tuple[str, ...]] = (
        "passes_per_call",
        "is_quadratic",
        "has_conjugate",
        "rounding",
    )
    _python_only: ClassVar[tuple[str, ...]] = ("of",)

    @abstractmethod
    def evaluate_at(self, x: Array, gradient: Array) -> float:
        """Fill `gradient`, and return the value."""

    def fill_hessian(self, out: Array) -> None:  # noqa: B027
        """At the point that was last evaluated."""


@inlined
def clear(array: Array) -> None:
    entries = flat(array)
    for j in each(unsigned(array.size)):
        entries[j] = 0.0


@inlined
def mirror(matrix: Array) -> None:
    """Copy the upper triangle to the lower."""
    for j in range(len(matrix)):
        for k in each(j):
            matrix[j, k] = matrix[k, j]


@dataclass(frozen=True)
class GramBlock(Block, Compilable):
    """The squared loss of centred data, from its moments alone. It has no intercept."""

    gram: Array
    cross: Array
    variance: float
    pass_work: float
    hessian_passes: float = 0.0

    passes_per_call = 0.0
    is_quadratic = True

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        side = unsigned(len(x))
        for j in each(side):
            gradient[j] = -self.cross[j]
        add_combination(gradient, x, self.gram, 0, len(x))
        value = self.variance
        for j in each(side):
            value += summed(x[j] * (gradient[j] - self.cross[j]))
        return value / 2


@dataclass(frozen=True)
class ColumnBlock(Block, Compilable):
    """A copy of a few columns, small enough for the cache, under a loss of one margin.

    `per_row` and `tile` are scratch.
    """

    columns: Array
    loss: RowLoss
    targets: Array
    weights: Array
    margins: Array
    slopes: Array
    per_row: Array
    tile: Array
    pass_work: float
    hessian_passes: float

    @staticmethod
    def of(design: HasGram, samples: Samples, every: int = 1) -> "ColumnBlock":
        """On every so many rows."""
        weights = samples.weights[::every]
        n = len(weights)
        side = design.d + 1
        columns = np.empty((side, n))
        design.copy_columns(every, columns[:-1])
        columns[-1] = design.constant
        return ColumnBlock(
            columns,
            samples.row_loss,
            samples.targets[::every].copy(),
            weights / weights.sum(),
            margins=np.empty((n, 1)),
            slopes=np.empty((n, 1)),
            per_row=np.empty((n, 1)),
            tile=np.empty((side, min(n, _TILE))),
            pass_work=n * (2.0 * side + 30),
            hessian_passes=1.0 if design.entries < _TINY_BLOCK else 2 + side / 11,
        )

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        n = len(self.targets)
        margins = flat(self.margins)
        slopes = flat(self.slopes)
        weighted = flat(self.per_row)
        value = 0.0
        clear(gradient)
        for first in range(0, n, _SPAN):
            span = slice(first, min(first + _SPAN, n))
            start = unsigned(span.start)
            stop = unsigned(span.stop)
            for i in each(start, stop):
                margins[i] = 0.0
            add_combination(margins, x, self.columns, span.start, span.stop)
            value += self.loss.evaluate_block(
                self.targets[span], self.weights[span], self.margins[span], self.slopes[span]
            )
            for i in each(start, stop):
                weighted[i] = slopes[i] * self.weights[i]
            add_dots(gradient, self.columns, weighted, span.start, span.stop)
        return value

    def fill_hessian(self, out: Array) -> None:
        n = len(self.targets)
        roots = flat(self.per_row)
        self.loss.curvature_block(self.targets, self.margins, self.slopes, self.per_row)
        for i in each(unsigned(n)):
            roots[i] = math.sqrt(roots[i] * self.weights[i] + _NO_DENORMALS)
        clear(out)
        for first in range(0, n, _TILE):
            start = unsigned(first)
            length = min(_TILE, n - first)
            for j in each(unsigned(len(out))):
                for i in each_index(unsigned(length)):
                    self.tile[j, i] = roots[start + i] * self.columns[j, start + i]
            add_gram(self.tile, length, out)
        mirror(out)


@dataclass(frozen=True)
class ClassBlock(Block, Compilable):
    """The same under the multinomial loss, whose margins are coupled. The last four are scratch."""

    rows: Array
    columns: Array
    loss: RowLoss
    targets: Array
    weights: Array
    pass_work: float
    hessian_passes: float
    margins: Array
    slopes: Array
    per_row: Array
    class_coefficients: Array
    class_gradient: Array
    tile: Array

    @staticmethod
    def of(design: HasGram, samples: Samples) -> "ClassBlock":
        n = design.n
        side = design.d + 1
        width = samples.width
        rows = np.empty((n, side))
        rows[:, :-1] = design.centred(slice(None))
        rows[:, -1] = design.constant
        price = 2 + side**2 * width / (10 * side + 400)
        return ClassBlock(
            rows,
            rows.T.copy(),
            samples.row_loss,
            samples.targets,
            samples.weights,
            pass_work=n * width * (2.0 * side + 60),
            hessian_passes=1.0 if design.entries < _TINY_BLOCK else price,
            margins=np.empty((n, width)),
            slopes=np.empty((n, width)),
            per_row=np.empty((n, width)),
            class_coefficients=np.empty((side, width)),
            class_gradient=np.empty((side, width)),
            tile=np.empty((side * width, min(n, _TILE))),
        )

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        for j in each(unsigned(len(x))):
            self.class_coefficients.flat[j] = x[j]
        clear(self.margins)
        add_column_products(self.columns, self.class_coefficients, self.margins)
        value = self.loss.evaluate_block(self.targets, self.weights, self.margins, self.slopes)
        for i in each(unsigned(len(self.slopes))):
            for k in range(unsigned(self.slopes.shape[1])):
                self.per_row[i, k] = self.weights[i] * self.slopes[i, k]
        clear(self.class_gradient)
        add_column_products(self.rows, self.per_row, self.class_gradient)
        for j in each(unsigned(len(x))):
            gradient[j] = self.class_gradient.flat[j]
        return value

    def fill_hessian(self, out: Array) -> None:
        """A row adds `diag(p) - p p'`, whose diagonal is minus the sum of its other entries."""
        n, width = self.slopes.shape
        factors = flat(self.per_row)  # Class after class.
        for i in each_index(n):
            root = math.sqrt(self.weights[i])
            for k in range(width):
                probability = self.slopes[i, k] + where(k == self.targets[i], 1.0, 0.0)
                factors[k * n + i] = root * probability + math.sqrt(_NO_DENORMALS)
        clear(out)
        for first in range(0, n, _TILE):
            start = unsigned(first)
            length = min(_TILE, n - first)
            for j in range(len(out)):
                of_class = unsigned(j % width * n + first)
                column = self.columns[unsigned(j // width)]
                for i in each_index(unsigned(length)):
                    self.tile[unsigned(j), i] = factors[of_class + i] * column[start + i]
            add_gram(self.tile, length, out)
        mirror(out)
        for j in each_index(len(out)):
            for first in range(0, len(out), width):
                own_class = first + j % width
                out[j, own_class] = 0.0
                others = 0.0
                for k in range(first, first + width):
                    others += out[j, k]
                    out[j, k] = -out[j, k]
                out[j, own_class] = others


class DesignBlock(Block):
    """Any stored matrix under any smooth loss."""

    def __init__(self, design: HasGram, samples: Samples) -> None:
        self.samples = samples
        self._design = design
        self.has_conjugate = Capability.PER_ROW in samples.loss.offers
        hessian = (
            design.gram_cost(samples.width) if self.has_conjugate else joint_hessian_cost(design)
        )
        one_pass = design.pass_cost(samples.width)
        self._is_rough = hessian >= _CHEAP_HESSIAN
        self.pass_work = 5 * one_pass
        self.hessian_passes = 1 + hessian / one_pass if self._is_rough else 1.0

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        coefficients = x.reshape(-1, self.samples.width)
        self._margins, evaluation, found = loss_and_gradient(
            self._design, self.samples, coefficients
        )
        self._value, self._slopes = evaluation
        gradient[:] = found.ravel()
        return self._value

    def fill_hessian(self, out: Array) -> None:
        curvatures = self.samples.curvatures(self._margins, self._slopes)
        out[:] = loss_hessian(
            self._design, self.samples, self._margins, self._slopes, curvatures, self._is_rough
        )

    def curvature(self, floor: float) -> Curvature:
        """At the point that was last evaluated. No row has less than `floor` times the mean."""
        samples = self.samples
        curvatures = samples.curvatures(self._margins, self._slopes)
        return Curvature(
            self._design,
            samples,
            self._margins,
            self._slopes,
            np.maximum(curvatures, floor * (samples.weights @ curvatures)),
            least=row_floor(samples.loss, self._value),
            damping=column_floor(self._design, samples.loss, self._value),
        )


@functools.singledispatch
def block_for(loss: Loss, design: HasGram, samples: Samples) -> Block:
    """The fastest block for a loss that is not quadratic. One may register a block of its own."""
    return DesignBlock(design, samples)


@block_for.register
def _(loss: RowLoss, design: HasGram, samples: Samples) -> Block:
    most_entries = _CACHED * (4 if design.d <= _FEW_COLUMNS else 1)
    if samples.width == 1 and design.n * design.d <= most_entries:
        return ColumnBlock.of(design, samples)
    side = (design.d + 1) * samples.width
    if loss.couples_classes and design.n * side**2 <= _MOST_CLASS_PRODUCTS:
        return ClassBlock.of(design, samples)
    return DesignBlock(design, samples)
