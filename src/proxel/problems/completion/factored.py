"""Matrix completion on thin factors, which never forms the whole matrix."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from proxel.arrays import Array, norm, squared_norm
from proxel.caching import cached_property
from proxel.core.problem import Certificate, Objective, Point
from proxel.penalties.forms import Separable
from proxel.problems.completion.problem import Completion, LowRank
from proxel.problems.completion.sparse_products import products_at

_DIRECTIONS = 8  # Singular vectors of the errors that are sought at a time.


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
        entries = self.objective.problem.entries
        near = self.model.left
        far = self.model.right
        errors = entries.holding(-self.misfit[1] / entries.unit)
        if is_tall := entries.shape[0] > entries.shape[1]:
            errors, near, far = errors.T, far, near

        def across(vectors: Array) -> Array:
            images = errors.T @ (vectors - near @ (near.T @ vectors))
            return images - far @ (far.T @ images)

        def there_and_back(vectors: Array) -> Array:
            images = errors @ across(vectors)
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


def _leading_vectors(product: Callable[[Array], Array], side: int) -> Array:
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
