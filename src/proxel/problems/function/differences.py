"""Derivatives by finite differences, with a measure of their error."""

import math
from collections.abc import Callable

import numpy as np

from proxel.arrays import Array, norm
from proxel.tolerances import EPS

_STEP = EPS ** (1 / 3)


class Differences:
    """Second-order differences: central where there is room, and one-sided at a boundary."""

    def __init__(self, function: Callable[[Array], float], lower: Array, upper: Array) -> None:
        self._function, self._lower, self._upper = function, lower, upper

    def partial(self, x: Array, value: float, j: int, stretch: float = 1.0) -> tuple[float, float]:
        """The derivative in coordinate `j`, and how much rounding in the values can change it."""
        above, below = self._upper[j] - x[j], x[j] - self._lower[j]
        if above == below == 0:
            return 0.0, 0.0
        step = stretch * min(_STEP * max(abs(x[j]), 1.0), max(above, below) / 8)
        moved = x.copy()
        for _ in range(4):  # Shorter steps, in case the domain of the function ends nearby.
            for offsets in ((step, -step), (step, 2 * step), (-step, -2 * step)):
                if max(offsets) > above or -min(offsets) > below:
                    continue
                secants = []
                for offset in offsets:
                    moved[j] = x[j] + offset
                    secants.append(
                        (moved[j] - x[j], (self._function(moved) - value) / (moved[j] - x[j]))
                    )
                (a, slope_a), (b, slope_b) = secants
                derivative = (b * slope_a - a * slope_b) / (b - a)
                if math.isfinite(derivative):
                    return derivative, (0.5 if a * b < 0 else 2.0) * EPS * abs(value) / step
            step /= 100
        return math.nan, math.inf

    def gradient(self, x: Array, value: float) -> Array:
        return np.array([self.partial(x, value, j)[0] for j in range(len(x))])

    def error(self, x: Array, value: float, gradient: Array) -> float:
        """An estimate, from above, of the distance from `gradient` to the true one."""
        # Steps 2.5 times as long err over six times as much, and meet other rounding.
        coarse, rounding = np.array([self.partial(x, value, j, 2.5) for j in range(len(x))]).T
        return norm(coarse - gradient) + 2.5 * norm(rounding)
