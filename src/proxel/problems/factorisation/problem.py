"""`|X - A D|^2 / 2` plus penalties, as a function of the dictionary `D` alone.

The codes `A` are minimised out exactly, as in (5.9) of Lin's thesis. That leaves a finite sum over
the rows of `X`, in few variables. Nonnegative factorisation is the same with other penalties.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.compiler.jit import array_kernel, each, summed, unsigned
from proxel.core.capabilities import Capability
from proxel.core.problem import Point, Terms
from proxel.penalties import ElasticNet
from proxel.penalties.base import ConvexSet
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coding import Coding, Moments
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.nonconvex import Model, ModelObjective
from proxel.runtime.threads import sum_of_parts
from proxel.tolerances import EPS

_CACHED_COLUMNS = 1024


@dataclass(frozen=True)
class UnitRows(ConvexSet):
    """Matrices whose rows have a norm of at most one, and no negative entry if `positive`."""

    positive: bool

    def project(self, x: Array) -> Array:
        x = np.maximum(x, 0.0) if self.positive else x
        return x / np.maximum(np.sqrt((x * x).sum(axis=-1, keepdims=True)), 1.0)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        is_full = (x * x).sum(axis=1, keepdims=True) > 1 - 1e-12
        least = gradient - is_full * np.minimum((gradient * x).sum(axis=1, keepdims=True), 0.0) * x
        return least * ((x > 0) | (least < 0)) if self.positive else least


def sum_of_squares(X: Matrix) -> tuple[float, bool]:
    """Over the values that are not NaN, and whether any is."""
    values = X.data[:, None] if sp.issparse(X) else X
    squares = np.einsum("ij,ij->i", values, values, dtype=np.float64)
    if has_missing := bool((holes := np.isnan(squares)).any()):
        squares[holes] = np.nansum(np.square(values[holes], dtype=np.float64), axis=1)
    total = float(squares.sum())
    if not total < 1e290 or (total < 1e-280 and np.nan_to_num(values).any()):
        raise ValueError("The squares of X are beyond the range of floating point. Rescale it.")
    return total, has_missing


class Factorisation(Model):
    """`code_penalty` acts on each row of `A`, and `penalty` on `D`, which starts at `start`."""

    offers = Model.offers | {Capability.TERMS, Capability.FACTORS}

    def __init__(
        self,
        X: Matrix,
        start: Array,
        code_penalty: Separable,
        penalty: ElasticNet | UnitRows,
        n_jobs: int | None,
    ) -> None:
        super().__init__(n_jobs)
        self.squares, has_missing = sum_of_squares(X)
        self.coding, self.penalty = Coding(X, code_penalty, has_missing), penalty
        self.layout, self.terms = Layout(start), Terms.of(X.shape[0], start.size)

    def objective(self, x0: object, *, by_rows: bool) -> "FactorisationObjective":
        return FactorisationObjective(self, self.layout.first(x0))


@array_kernel
def _finish_gradient(
    columns: Array, cross: Array, l1: float, l2: float, unit: float, gradient: Array, sums: Array
) -> None:
    """Subtract `cross` from `gradient`, and add to the two sums of each atom.

    The first is its term of the squared error. The second is the squared norm, in `unit`s, of its
    least subgradient under a nonnegative elastic net.
    """
    for j in each(unsigned(len(columns))):
        for k in range(unsigned(columns.shape[1])):
            x = columns[j, k]
            slope = gradient[j, k] - cross[j, k]
            gradient[j, k] = slope
            sums[0, k] += summed((slope - cross[j, k]) * x)
            least = (slope + l1 + l2 * x) * (1.0 / unit)
            sums[1, k] += summed(least * least * ((x > 0.0) | (least < 0.0)))


@dataclass(frozen=True, eq=False)
class _Evaluation:
    moments: Moments
    squared_error: float
    residual_squares: Array


class FactorisationObjective(ModelObjective):
    """A nonnegative dictionary is flattened by columns, as its products and steps read it."""

    def __init__(self, problem: Factorisation, x0: Array) -> None:
        self.problem = problem
        self.shape = problem.layout.shapes[0]
        self.terms = problem.terms
        self.unit = math.sqrt(problem.squares) or 1.0
        self._signs = np.zeros((problem.coding.X.shape[0], self.shape[0]), np.int8)
        self._order: Literal["C", "F"] = "C"
        self._strengths = 0.0, 0.0
        if not isinstance(problem.penalty, UnitRows):
            self._order, self._strengths = (
                "F",
                (float(problem.penalty.l1), float(problem.penalty.l2)),
            )
        penalty = BlockPenalty(problem.penalty, None, problem.layout)
        super().__init__(penalty, problem.layout, self.flatten(x0.reshape(self.shape)))

    def dictionary(self, x: Array) -> Array:
        """A view of `x` with one atom in each row."""
        return x.reshape(self.shape, order=self._order)

    def flatten(self, dictionary: Array) -> Array:
        return dictionary.ravel(self._order)

    def export(self, x: Array) -> Array:
        return self.dictionary(x).copy("C")

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        dictionary, coding = self.dictionary(point.x), self.problem.coding
        moments = coding.moments(dictionary, self._signs)
        gradient, (errors, residual_squares) = self._gradient(dictionary, moments)
        squared_error = max(self.problem.squares + float(errors.sum()), 0.0)
        point.byproduct = _Evaluation(moments, squared_error, residual_squares)
        value = squared_error / 2
        l1 = coding.penalty.l1
        l2 = coding.penalty.l2
        if l1 or l2:
            value += float((l1 * moments.sizes + l2 / 2 * moments.squares).sum())
        return value, gradient

    def _gradient(self, dictionary: Array, moments: Moments) -> tuple[Array, Array]:
        """The flat gradient, and the sums of `_finish_gradient`."""
        columns = np.ascontiguousarray(dictionary.T)
        gradient, (l1, l2) = np.empty(columns.shape), self._strengths

        def part(start: int, stop: int) -> Array:
            sums = np.zeros((2, len(dictionary)))
            for first in range(start, stop, _CACHED_COLUMNS):
                span = slice(first, min(first + _CACHED_COLUMNS, stop))
                moments.times_gram(columns, span, gradient)
                _finish_gradient(
                    columns[span], moments.cross[span], l1, l2, self.unit, gradient[span], sums
                )
            return sums

        sums = sum_of_parts(part, len(columns), columns.size * (4 + len(dictionary) / 10))
        return self.flatten(gradient.T), sums

    def _evaluation(self, point: CompositePoint) -> _Evaluation:
        point.value  # noqa: B018  (it comes with the value)
        return point.byproduct

    def report(self, point: CompositePoint) -> dict[str, float]:
        return {"squared_error": self._evaluation(point).squared_error}

    def moments(self, point: CompositePoint) -> Moments:
        return self._evaluation(point).moments

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        dictionary, whole = self.dictionary(x), self.problem.coding
        batch = Coding(whole.X[indices], whole.penalty, whole.has_missing)
        gradient, _ = self._gradient(dictionary, batch.moments(dictionary, self._signs[indices]))
        return len(self._signs) / len(indices) * gradient

    def value_noise(self, point: Point) -> float:
        return 100 * EPS * self.problem.squares

    def subgradient(self, point: CompositePoint, gradient: Array) -> Array:
        if not isinstance(self.problem.penalty, UnitRows):
            return super().subgradient(point, gradient)
        point.slack, rows = 0.0, point.x.reshape(self.shape)
        return self.problem.penalty.least_subgradient(rows, gradient.reshape(self.shape)).ravel()

    def scaled_residual(self, point: CompositePoint) -> float:
        """Each atom's residual counts in units of its codes' norm, so its scale does not matter."""
        if not math.isfinite(point.value):
            return math.inf
        squares = self._evaluation(point).residual_squares
        if isinstance(self.problem.penalty, UnitRows):
            least = self.dictionary(self.subgradient(point, point.gradient)) / self.unit
            squares = (least * least).sum(axis=1)
        curvatures, is_off = self.moments(point).squares + self.strong_convexity, squares != 0
        return math.sqrt((squares[is_off] / curvatures[is_off]).sum())
