"""Losses for real targets. Their formulas run inside kernels: see `proxel.core.jit`."""

import math
from dataclasses import dataclass

import numpy as np

from proxel.core.arrays import Array, squared_norm
from proxel.losses.base import ScalarLoss


@dataclass(frozen=True)
class Squared(ScalarLoss):
    """`(z - y)^2 / 2`."""

    smoothness = 1.0
    is_quadratic = True

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        if not math.isfinite(squared_norm(y)):
            row = np.abs(y).argmax()
            raise ValueError(f"y is too large at index {row}: its squares overflow. Rescale it.")
        return y.copy(), 1

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        origin = y[weights.argmax()]  # Keeps the mean of a constant exact.
        return np.array([origin + weights @ (y - origin)])

    def balance(self, y: Array, weights: Array, slopes: Array) -> Array:
        return slopes - weights @ slopes

    def value(self, y: float, margin: float) -> float:
        return 0.5 * (margin - y) * (margin - y)

    def slope(self, y: float, margin: float) -> float:
        return margin - y

    def curvature(self, y: float, margin: float) -> float:
        return 1.0

    def conjugate(self, y: float, slope: float) -> float:
        return slope * (0.5 * slope + y)

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        return dual + (margin - y - dual) / (1.0 + reach)
