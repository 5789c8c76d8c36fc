"""`|X - A D|^2 / 2` plus penalties, as a function of the dictionary `D` alone.

The codes `A` are minimised out exactly, as in (5.9) of Lin's thesis. That leaves a finite sum over
the rows of `X`, in few variables. Nonnegative factorisation is the same with other penalties.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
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
from proxel.tolerances import EPS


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

    def objective(self, x0: Any, *, by_rows: bool) -> "FactorisationObjective":
        return FactorisationObjective(self, self.layout.first(x0))


class FactorisationObjective(ModelObjective):
    def __init__(self, problem: Factorisation, x0: Array) -> None:
        self.problem, self.shape, self.terms = problem, problem.layout.shapes[0], problem.terms
        self.unit = math.sqrt(problem.squares) or 1.0
        self._signs = np.zeros((problem.coding.X.shape[0], self.shape[0]), np.int8)
        super().__init__(BlockPenalty(problem.penalty, None, problem.layout), problem.layout, x0)

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        dictionary, coding = point.x.reshape(self.shape), self.problem.coding
        point.byproduct = moments = coding.moments(dictionary, self._signs)
        gradient = moments.gram_times(dictionary) - moments.cross
        of_codes = coding.penalty.l1 * moments.sizes + coding.penalty.l2 / 2 * moments.squares
        return self._squared_error(point.x, moments, gradient) / 2 + float(
            of_codes.sum()
        ), gradient.ravel()

    def _squared_error(self, x: Array, moments: Moments, gradient: Array) -> float:
        return max(
            self.problem.squares + float((gradient.ravel() - moments.cross.ravel()) @ x), 0.0
        )

    def report(self, point: Point) -> dict[str, float]:
        return {"squared_error": self._squared_error(point.x, self.moments(point), point.gradient)}

    def moments(self, point: Any) -> Moments:
        point.value  # noqa: B018  (they come with it)
        return point.byproduct

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        dictionary, whole, signs = x.reshape(self.shape), self.problem.coding, self._signs[indices]
        moments = Coding(whole.X[indices], whole.penalty, whole.has_missing).moments(
            dictionary, signs
        )
        gradient = moments.gram_times(dictionary) - moments.cross
        return len(self._signs) / len(indices) * gradient.ravel()

    def value_noise(self, point: Point) -> float:
        return 100 * EPS * self.problem.squares

    def subgradient(self, point: CompositePoint, gradient: Array) -> Array:
        if not isinstance(self.problem.penalty, UnitRows):
            return super().subgradient(point, gradient)
        point.slack, rows = 0.0, point.x.reshape(self.shape)
        return self.problem.penalty.least_subgradient(rows, gradient.reshape(self.shape)).ravel()

    def scaled_residual(self, point: CompositePoint) -> float:
        """Each atom's residual counts in units of its codes' norm, so its scale does not matter."""
        if not point.is_finite:
            return math.inf
        least = self.subgradient(point, point.gradient).reshape(self.shape) / self.unit
        squares = (least * least).sum(axis=1)
        curvatures = self.moments(point).squares + self.strong_convexity
        return math.sqrt((squares[squares > 0] / curvatures[squares > 0]).sum())
