"""A linear model's Hessian from as many rows as it is worth."""

from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.problems.linear import LinearObjective, LinearPoint

_NEGLIGIBLE = 2e6  # Nanoseconds that no approximation is worth saving.
_PASSES_PER_HESSIAN = 3
_ROWS_PER_COEFFICIENT = 8  # With fewer, the sample misjudges too many directions.


class HessianSampler:
    """Draws rows in proportion to their curvature, until that costs a few passes.

    Attributes:
        size: How many rows are drawn. From `n` on, all are used.
        dtype: The precision of the products.
        is_cheap: Whether a Hessian costs so little that every step should have a new one.
    """

    def __init__(self, objective: LinearObjective, rng: np.random.Generator) -> None:
        self._objective, self._rng = objective, rng
        design, (side, width) = objective.design, objective.shape
        cost = design.gram_cost(width)
        budget = _PASSES_PER_HESSIAN * design.pass_cost(width)
        # A quadratic needs one Hessian, and with all rows only a step or two.
        takes_all = cost < max(_NEGLIGIBLE, 4 * budget * objective.samples.loss.is_quadratic)
        self.size = design.n if takes_all else int(design.n * budget / cost)
        self.size = max(self.size, _ROWS_PER_COEFFICIENT * side * width)
        self.is_cheap = cost < _NEGLIGIBLE
        self.dtype: Any = np.float64 if self.is_cheap or side * width <= 50 else np.float32
        self._has_rare_columns = True

    @property
    def is_exact(self) -> bool:
        return self.size >= self._objective.design.n and self.dtype is np.float64

    def refine(self) -> None:
        """Spend more on later Hessians."""
        if self.size >= self._objective.design.n / 2:
            self.dtype = np.float64
        self.size *= 3

    def draw(self, importance: Array) -> tuple[Array, Array]:
        """Rows, and weights for them that keep a weighted sum over all rows unbiased."""
        weights, chances = self._objective.samples.weights, np.ones(len(importance))
        if self.size < len(importance) and importance.any():
            chances = importance * (self.size / importance.sum())
            for _ in range(2):  # Rows that are sure to be drawn leave room for others.
                chances = np.minimum(chances, 1.0)
                chances *= min(self.size / chances.sum(), 3.0)
            chances = np.minimum(chances, 1.0)
        chosen = np.flatnonzero((self._rng.random(len(chances)) < chances) & (weights > 0))
        self._objective.passes += len(chosen) / len(chances)
        return chosen, weights[chosen] / chances[chosen]

    def is_stale(self, point: LinearPoint) -> bool:
        """Whether the samples' curvatures have moved enough since the last Hessian."""
        samples = self._objective.samples
        if self.is_cheap or samples.loss.is_quadratic:
            return not samples.loss.is_quadratic
        some = slice(None, None, 1 + point.margins.size // 50_000)
        now, weights = point.curvatures[some], samples.weights[some]
        return (weights @ np.abs(now - self._curvatures[some])).sum() > 0.4 * (weights @ now).sum()

    def hessian(self, point: LinearPoint) -> Array:
        """The Hessian of `f` plus the l2 term, made positive definite."""
        objective, curvatures = self._objective, point.curvatures
        self._curvatures = curvatures
        design, samples, loss = objective.design, objective.samples, objective.samples.loss
        importance = samples.weights * (curvatures @ np.ones(samples.width))
        chosen, weights = self.draw(importance)
        factors = loss.hessian_factors(
            samples.targets[chosen], point.slopes[chosen], curvatures[chosen]
        )
        hessian = design.gram(chosen, factors * np.sqrt(weights)[:, None], self.dtype)
        loss.fold_hessian(hessian, samples.width)
        diagonal = np.einsum("jj->j", hessian)
        if self.dtype is np.float32:
            diagonal *= 1 + 3e-7
        diagonal += diagonal_floor(point)
        if self.size < design.n and self._has_rare_columns:
            self._add_missed(diagonal.reshape(objective.shape), importance)
        return hessian

    def _add_missed(self, diagonal: Array, importance: Array) -> None:
        """Give columns whose few nonzeros the sample missed the curvature that they have."""
        self._objective.passes += 1
        drawn = diagonal.sum(axis=1)
        missed = np.maximum(self._objective.design.column_squares(importance) - 1.2 * drawn, 0.0)
        diagonal += missed[:, None] / diagonal.shape[1]
        self._has_rare_columns = bool(np.mean(missed > drawn) > 0.01)


def diagonal_floor(point: LinearPoint) -> Array:
    """The l2 term's curvature, plus enough to keep a step finite where the loss is flat."""
    objective = point.objective
    variances = np.repeat(objective.design.all_variances, objective.shape[1])
    floor = (variances == 0).astype(float)
    if not objective.samples.loss.is_quadratic:
        floor += 1e-12 * min(point.fun, 1.0) * variances
    floor[objective.penalised] += objective.penalty.l2
    return floor
