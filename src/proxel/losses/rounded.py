"""A piecewise-linear loss with its corners rounded, for the method of multipliers."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.losses.rows import RowLoss


@dataclass(frozen=True, eq=False)
class Rounded(RowLoss):
    """`max_a (a . z - conjugate(a) - softness/2 |a - anchor|^2)`, raised so that it is nonnegative.

    A sample's `y` is its row of `targets` and `anchors`.
    """

    sharp: RowLoss
    targets: Array
    anchors: Array
    softness: float
    residual_size: float = 1.0
    _constants = ("couples_classes",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "couples_classes", self.sharp.couples_classes)
        object.__setattr__(self, "smoothness", 1 / self.residual_size)

    @property
    def ties_classes_at_corners(self) -> bool:
        return self.sharp.ties_classes_at_corners

    @property
    def margin_unit(self) -> float:
        return self.residual_size

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        return np.arange(len(weights), dtype=float), self.anchors.shape[1]

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return self.sharp.best_constant(self.targets, weights, width)

    def hessian_factors(self, y: Array, slopes: Array, curvatures: Array) -> Array:
        if not self.couples_classes:
            return np.sqrt(curvatures)
        is_tied = curvatures > 0
        return is_tied / np.sqrt(self.softness * np.maximum(is_tied.sum(axis=1, keepdims=True), 1))

    def fold_hessian(self, gram: Array, width: int) -> None:
        self.sharp.fold_hessian(gram, width)

    def evaluate_block(self, y: Array, weights: Array, margins: Array, slopes: Array) -> float:
        total = 0.0
        for i in range(len(y)):
            row = int(y[i])
            self.sample_slopes(y[i], margins[i], slopes[i])
            for k in range(margins.shape[1]):
                moved = margins[i, k] + self.softness * (self.anchors[row, k] - 0.5 * slopes[i, k])
                total += weights[i] * slopes[i, k] * moved
            total -= self.sharp.conjugate_block(
                self.targets[row : row + 1], weights[i : i + 1], slopes[i : i + 1], 1.0
            )
        return total

    def conjugate_block(self, y: Array, weights: Array, slopes: Array, scale: float) -> float:
        return np.inf  # No bound is taken: certificates come from the sharp loss.

    def curvature_block(self, y: Array, margins: Array, slopes: Array, out: Array) -> None:
        for i in range(len(y)):
            tied = 0.0
            for k in range(margins.shape[1]):
                out[i, k] = 1.0 if self.sharp.is_within_kink(slopes[i, k]) else 0.0
                tied += out[i, k]
            share = 1.0 - 1.0 / max(tied, 1.0) if self.couples_classes else 1.0
            for k in range(margins.shape[1]):
                out[i, k] *= share / self.softness

    def sample_slopes(self, y: float, margins: Array, out: Array) -> None:
        self.sharp.sample_ascent(
            self.targets[int(y)], margins, self.anchors[int(y)], self.softness, out
        )
