"""A linear model's Hessian from as many rows as it is worth.

Rows are drawn in proportion to their curvature, and weighted so that the sum stays unbiased. The
products are in float32 where that saves time. The Newton loop refines both if its steps are slow.
"""

import math

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms.base import pick
from proxel.solvers.newton.floors import diagonal_floor

_PASSES_PER_HESSIAN = 3
_ROWS_PER_COEFFICIENT = 8  # With fewer, the sample misjudges too many directions.
_FEW_COEFFICIENTS = 50  # Their Hessian is no faster in float32.
_GROWTH = 3  # Of the sample: from the early steps to the later ones, and at each refinement.
_FAST_FALL = 0.95  # While the objective falls below this share between Hessians, a solve is early.
_FLAT = 1e-12  # A row with this share of the mean curvature adds only rounding.
_FLOAT32_DAMPING = 3e-7  # A share of the diagonal that outweighs the rounding of the products.
_SAMPLING_ERROR = 1.2  # A diagonal entry this far below its true value is no more than bad luck.
_RARE_SHARE = 0.01  # Of the columns. If the sample misses fewer, they are not worth a pass.


def sample_size(design: HasGram, samples: Samples, width: int) -> int:
    """How many rows Hessians of `width` classes each are worth: those of a few passes."""
    cost = design.gram_cost(width) * samples.width / width
    budget = _PASSES_PER_HESSIAN * design.pass_cost(samples.width)
    # A quadratic needs one Hessian where others need four or five, and then only a step or two.
    if cost < costs.NEGLIGIBLE or (samples.loss.is_quadratic and cost < 4 * budget):
        return design.n
    least = _ROWS_PER_COEFFICIENT * (design.d + 1) * width
    if width < samples.width:  # Matrices that ignore the other classes are rough anyway.
        least //= 2
    return max(int(design.n * budget / cost), least)


def draw_rows(importance: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About `size` rows, in proportion to their importance, and the chance that each had."""
    if size >= len(importance) or not importance.any():
        return np.arange(len(importance)), np.ones(len(importance))
    chances = importance * (size / importance.sum())
    for _ in range(2):  # Rows that are sure to be drawn leave room for others.
        chances = np.minimum(chances, 1.0)
        chances *= min(size / chances.sum(), 3.0)
    chosen = np.flatnonzero(rng.random(len(chances)) < chances)
    return chosen, np.minimum(chances[chosen], 1.0)


class HessianSampler:
    """For Hessians of `width` classes each."""

    def __init__(self, objective: LinearObjective, rng: np.random.Generator, width: int) -> None:
        design = offered(objective.design, HasGram)
        samples = objective.samples
        self._objective = objective
        self._design = design
        self._rng = rng
        self._has_rare_columns = True
        self._last_fun = math.inf
        side = (design.d + 1) * width
        is_small = design.gram_cost(width) < costs.NEGLIGIBLE or side <= _FEW_COEFFICIENTS
        self._is_costly = not (is_small or samples.loss.is_quadratic)
        self._dtype: type[np.floating] = np.float64 if is_small or design.is_sparse else np.float32
        self._size = sample_size(design, samples, width)
        # A path can afford the exact matrix, since a quadratic loss has only one.
        self._is_shared = objective.is_on_path and samples.loss.is_quadratic
        if self._is_shared:
            self._size = design.n
            self._dtype = np.float64
        self._early_size = self._size
        if self._size < design.n and self._is_costly and samples.width == 1:
            least = _ROWS_PER_COEFFICIENT * side
            self._early_size = min(max(self._size // _GROWTH, least), self._size)

    @property
    def is_exact(self) -> bool:
        return self._size >= self._design.n and self._dtype is np.float64

    def refine(self) -> bool:
        """Spend more on later Hessians, unless they are exact."""
        if self.is_exact:
            return False
        if self._size >= self._design.n / 2:
            self._dtype = np.float64
        self._size *= _GROWTH
        self._early_size = self._size
        return True

    def _draw(self, importance: Array, size: int) -> tuple[Array, Array]:
        """Rows, and weights for them that keep a weighted sum over all rows unbiased."""
        weights = self._objective.samples.weights
        if size >= len(weights) and self._is_costly:  # Near separation most rows are flat.
            chosen = np.flatnonzero(importance >= _FLAT * importance.mean())
            return chosen, weights[chosen]
        chosen, chances = draw_rows(importance, size, self._rng)
        return chosen, weights[chosen] / chances

    def _of_loss(self, point: LinearPoint, curvatures: Array, importance: Array) -> Array:
        design = self._design
        samples = self._objective.samples
        width = curvatures.shape[1]
        # While the objective falls fast, a Hessian soon goes stale and is not worth many rows.
        is_early = point.fun < _FAST_FALL * self._last_fun
        self._last_fun = point.fun
        chosen, weights = self._draw(importance, self._early_size if is_early else self._size)
        self._objective.passes += len(chosen) / design.n
        drawn = slice(None) if len(chosen) == design.n else chosen
        if width == 1:
            roots = np.sqrt(weights * curvatures[drawn, 0])
            return design.gram(chosen, roots[:, None], self._dtype)
        loss = samples.row_loss
        roots = loss.hessian_factors(samples.targets[drawn], point.slopes[drawn], curvatures[drawn])
        hessian = design.gram(chosen, roots * np.sqrt(weights)[:, None], self._dtype)
        loss.fold_hessian(hessian, width)
        return hessian

    def hessian(self, point: LinearPoint, only: int | None = None) -> Array:
        """The Hessian of `f` plus the l2 term, made positive definite; or `only` one class's."""
        objective = self._objective
        samples = objective.samples
        curvatures = point.curvatures
        l2 = objective.penalty.l2
        if only is not None:
            curvatures = curvatures[:, only, None]
            l2 = pick(l2, np.s_[only :: samples.width])
        width = curvatures.shape[1]
        of_rows = curvatures @ np.ones(width) if width > 1 else curvatures[:, 0]
        importance = samples.weights * of_rows
        if self._is_shared:
            hessian = np.kron(self._design.covariance, np.eye(width))
        else:
            hessian = self._of_loss(point, curvatures, importance)
        diagonal = np.einsum("jj->j", hessian)
        if self._dtype is np.float32:
            diagonal *= 1 + _FLOAT32_DAMPING
        diagonal += diagonal_floor(point, self._design, width, l2)
        if self._size < self._design.n and self._has_rare_columns:
            is_even = point is objective.null or samples.loss.is_quadratic
            self._add_missed(diagonal.reshape(-1, width), importance, is_even)
        return hessian

    def _add_missed(self, diagonal: Array, importance: Array, is_even: bool) -> None:
        """Give columns whose few nonzeros the sample missed the curvature that they have.

        `is_even` says that all rows have one curvature.
        """
        if is_even:
            exact = self._design.all_variances * importance.sum()
        else:
            exact = self._design.column_squares(importance)
            self._objective.passes += 1
        drawn = diagonal.sum(axis=1)
        missed = np.maximum(exact - _SAMPLING_ERROR * drawn, 0.0)
        diagonal += missed[:, None] / diagonal.shape[1]
        self._has_rare_columns = bool(np.mean(missed > drawn) > _RARE_SHARE)
