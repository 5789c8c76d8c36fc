"""Matrix completion with a log-sum penalty on the singular values: (46) of Liang and Monteiro.

General solvers get the paper's form, whose variable is the whole matrix `Z`. The low-rank solver
gets thin factors. Both are certified by the same subgradient in `Z`.
"""

import contextlib
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from proxel.core.arrays import Array, norm, squared_norm
from proxel.core.memory import shortage
from proxel.core.problem import Certificate, Objective, Point
from proxel.penalties import LogSum, NuclearNorm
from proxel.penalties.forms import Separable
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.models.base import Model, ModelObjective
from proxel.problems.models.entries import Entries, products_at

_DIRECTIONS = 8  # Singular vectors of the errors that are sought at a time.


class LowRank(NamedTuple):
    """`mean + row_effects[i] + column_effects[j] + (left * values @ right.T)[i, j]`."""

    left: Array
    values: Array
    right: Array
    row_effects: Array
    column_effects: Array
    mean: float

    def at(self, rows: Array, columns: Array) -> Array:
        effects = self.mean + self.row_effects[rows] + self.column_effects[columns]
        return effects + products_at(self.left * self.values, self.right, rows, columns)


class Completion(Model):
    """The penalty of a singular value is `alpha * theta * log(1 + sigma / theta)`."""

    def __init__(self, entries: Entries, alpha: float, theta: float, n_jobs: int | None) -> None:
        super().__init__(n_jobs)
        self.entries, self.alpha, self.theta = entries, alpha, theta
        self.penalty = LogSum(alpha * theta, theta)

    def rates(self, values: Array) -> Array:
        """The penalty's derivative at each singular value."""
        return self.alpha / (1 + values / self.theta)

    def first(self, x0: LowRank | None) -> LowRank:
        n, d = self.entries.shape
        return x0 or LowRank(
            np.zeros((n, 0)),
            np.zeros(0),
            np.zeros((d, 0)),
            np.zeros(n),
            np.zeros(d),
            self.entries.mean,
        )

    def objective(self, x0: Any, *, by_rows: bool) -> "_WholeObjective":
        if lack := shortage(
            "This solver's copies of the whole matrix", 20 * math.prod(self.entries.shape)
        ):
            raise ValueError(f"{lack}. Use solver='auto', which does not form it.")
        return _WholeObjective(self, self.first(x0))


class _WholeObjective(ModelObjective):
    """(47): the nuclear norm is `h`, and the concave rest of the penalty is part of `f`."""

    def __init__(self, problem: Completion, start: LowRank) -> None:
        self._problem, self.unit = problem, problem.entries.unit
        layout = Layout(
            (start.left * start.values @ start.right.T, problem.entries.flatten(*start[3:]))
        )
        super().__init__(
            BlockPenalty((NuclearNorm(problem.alpha), None), None, layout), layout, layout.start
        )

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        problem, entries, (Z, flat) = (
            self._problem,
            self._problem.entries,
            self._layout.blocks(point.x),
        )
        value, errors, of_effects = entries.misfit(Z[entries.rows, entries.columns], flat)
        left, values, right = np.linalg.svd(Z, full_matrices=False)
        gradient = left * (problem.rates(values) - problem.alpha) @ right
        gradient[entries.rows, entries.columns] += errors
        concave = problem.penalty.value(values) - problem.alpha * float(values.sum())
        return value + concave, np.append(gradient, of_effects)

    def export(self, x: Array) -> LowRank:
        Z, flat = self._layout.blocks(x)
        left, values, right = np.linalg.svd(Z, full_matrices=False)
        kept = values > 1e-12 * values[0]
        return LowRank(
            left[:, kept], values[kept], right[kept].T, *self._problem.entries.effects(flat)
        )


class FactoredPoint(Point):
    """`x` stacks the factors `A` and `B` of `Z = A B'`, and then the effects.

    With `s_k = (|A_k|^2 + |B_k|^2) / 2` in place of the singular values the objective is smooth.
    The two agree for `A = U sqrt(s)` and `B = V sqrt(s)`, which certificates assume.
    """

    objective: "FactoredObjective"

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        n, d = self.objective.problem.entries.shape
        factors = self.x[: -(n + d + 1)].reshape(n + d, len(self.x) // (n + d) - 1)
        return factors[:n], factors[n:], self.x[-(n + d + 1) :]

    @cached_property
    def model(self) -> LowRank:
        A, B, flat = self.parts
        values = ((A * A).sum(axis=0) + (B * B).sum(axis=0)) / 2
        roots = np.sqrt(values)
        return LowRank(A / roots, values, B / roots, *self.objective.problem.entries.effects(flat))

    @cached_property
    def misfit(self) -> tuple[float, Array, Array]:
        (A, B, flat), entries = self.parts, self.objective.problem.entries
        self.objective.nfev += 1
        self.objective.passes += 1
        return entries.misfit(products_at(A, B, entries.rows, entries.columns), flat)

    @cached_property
    def value(self) -> float:
        return self.misfit[0] + self.objective.problem.penalty.value(self.model.values)

    @cached_property
    def gradient(self) -> Array:
        problem, (A, B, _) = self.objective.problem, self.parts
        errors, rates = problem.entries.holding(self.misfit[1]), problem.rates(self.model.values)
        self.objective.njev += 1
        return np.append(
            np.vstack([errors @ B + rates * A, errors.T @ A + rates * B]), self.misfit[2]
        )

    @cached_property
    def inside(self) -> float:
        """The part of the residual that moves within the present rank can lower."""
        of_left, of_right, of_effects = FactoredPoint(self.objective, self.gradient).parts
        right, roots = self.model.right, np.sqrt(self.model.values)
        of_right = of_right - right @ (right.T @ of_right)
        return norm(np.append(np.vstack([of_left, of_right]) / roots, of_effects))

    @cached_property
    def outside(self) -> tuple[Array, Array, Array]:
        """The leading singular triplets of minus the errors, away from both factors' spans."""
        entries, near, far = self.objective.problem.entries, self.model.left, self.model.right
        pulls = entries.holding(-self.misfit[1] / entries.unit)
        if is_tall := entries.shape[0] > entries.shape[1]:
            pulls, near, far = pulls.T, far, near

        def across(vectors: Array) -> Array:
            images = pulls.T @ (vectors - near @ (near.T @ vectors))
            return images - far @ (far.T @ images)

        def there_and_back(vectors: Array) -> Array:
            images = pulls @ across(vectors)
            return images - near @ (near.T @ images)

        vectors = _leading_vectors(there_and_back, len(near))
        images = across(vectors)
        values = np.linalg.norm(images, axis=0)
        images /= np.where(values > 0, values, 1.0)
        return images if is_tall else vectors, entries.unit * values, vectors if is_tall else images

    @cached_property
    def excess(self) -> float:
        """A bound on the rest of the residual: what `outside` has beyond the penalty's slope."""
        beyond = np.maximum(self.outside[1] - self.objective.problem.alpha, 0.0)
        unseen = min(self.objective.problem.entries.shape) - len(self.model.values) - len(beyond)
        return math.sqrt(squared_norm(beyond) + max(unseen, 0) * beyond.min() ** 2)


def _leading_vectors(product: Any, side: int) -> Array:
    """Of a positive semidefinite matrix that is known by its products."""
    start = np.random.default_rng(0).standard_normal(side)
    if side > 10 * _DIRECTIONS:
        if not product(start).any():
            return np.zeros((side, 1))
        with contextlib.suppress(ArpackError):
            operator = LinearOperator((side, side), product, dtype=float)
            return eigsh(operator, _DIRECTIONS, which="LA", v0=start, ncv=40, tol=1e-8)[1]
    return np.linalg.eigh(product(np.eye(side)))[1][:, -_DIRECTIONS:]


class FactoredObjective(Objective):
    """All of it is smooth, so `h` is zero."""

    is_smooth = True
    separable = Separable()

    def __init__(self, problem: Completion, x0: LowRank | None) -> None:
        super().__init__()
        self.problem = problem
        self.start = self.holding(problem.first(x0))

    def holding(self, model: LowRank) -> FactoredPoint:
        factors = np.vstack([model.left, model.right]) * np.sqrt(model.values)
        return self.at(np.append(factors, self.problem.entries.flatten(*model[3:])))

    def at(self, x: Array) -> FactoredPoint:
        return FactoredPoint(self, x)

    def penalty_value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: float) -> Array:
        return x

    def subgradient(self, point: Point, gradient: Array) -> Array:
        return gradient

    def residual(self, point: Any) -> float:
        return math.hypot(point.inside, point.excess)

    def estimate_error(self, point: Any) -> float:
        return point.inside / self.problem.entries.unit

    def certify(self, point: Point) -> Certificate:
        error = self.residual(point) / self.problem.entries.unit
        return Certificate(error=error, name="scaled residual")

    def export(self, x: Array) -> LowRank:
        return self.at(x).model
