"""One partial derivative from three values, with a step that suits the function."""

import math
from collections.abc import Callable
from typing import NamedTuple

from proxel.arrays import Array
from proxel.tolerances import TINY


class Stencil(NamedTuple):
    """The parabola through the values at 0, `step` and `other` along one variable."""

    step: float
    other: float
    slope: float
    curvature: float

    @property
    def amplification(self) -> float:
        """The error of `slope` for each unit of noise in the values."""
        return (0.5 if self.step * self.other < 0 else 2.0) / abs(self.step)


FIXED = Stencil(math.inf, -math.inf, 0.0, 0.0)  # Of a variable whose bounds are equal.


class Differences:
    """Second-order differences: central where there is room, and one-sided at a boundary.

    Attributes
    ----------
    precision
        The relative rounding error of the function's arithmetic.
    """

    def __init__(
        self, function: Callable[[Array], float], lower: Array, upper: Array, precision: float
    ) -> None:
        self.function = function
        self.lower = lower
        self.upper = upper
        self.precision = precision

    def secant(self, x: Array, value: float, j: int, offset: float) -> tuple[float, float]:
        """The offset as it was rounded, and the slope over it. NaN outside the bounds."""
        moved = x.copy()
        moved[j] = entry = x[j] + offset
        if not self.lower[j] <= entry <= self.upper[j] or not (offset := float(entry - x[j])):
            return offset, math.nan
        return offset, (self.function(moved) - value) / offset

    def stencil(self, x: Array, value: float, j: int, step: float) -> Stencil:
        """With about this step, or a shorter one if a bound or the domain's end is in the way."""
        above, below = float(self.upper[j] - x[j]), float(x[j] - self.lower[j])
        if max(above, below) <= 32 * self.precision * abs(x[j]):
            return FIXED
        step = min(step, max(above, below) / 8)
        for _ in range(6):
            found = [self.secant(x, value, j, offset) for offset in (step, -step)]
            found = [each for each in found if math.isfinite(each[1])]
            if len(found) == 1:
                found.append(self.secant(x, value, j, 2 * found[0][0]))
            if found and math.isfinite(found[1][1]):
                (a, first), (b, second) = found
                return Stencil(
                    a, b, (b * first - a * second) / (b - a), 2 * (second - first) / (b - a)
                )
            step /= 100
        return Stencil(1.0, -1.0, math.nan, math.nan)

    def fitted(
        self, x: Array, value: float, j: int, step: float, noise: float
    ) -> tuple[Stencil, float]:
        """A stencil whose differences stand clear of `noise` and no more, and the ideal step.

        The search begins at `step`. Neither its test nor its result depends on the units of `x`.
        """
        size, root = abs(float(x[j])), self.precision ** (1 / 3)
        shortest, longest = max(math.sqrt(self.precision) * size, TINY), 0.1 * max(size, 1.0)
        step, too_short = min(max(step, shortest), longest), 0.0
        for _ in range(8):
            found = self.stencil(x, value, j, step)
            if found is FIXED or math.isnan(found.slope):
                return found, step
            length = abs(found.step)
            first, second = abs(found.slope) * length, abs(found.curvature) * length * length
            excess = max(math.sqrt(second / noise * root), first / noise * root * root, 1e-3)
            ideal = min(max(length / excess, shortest), longest)
            if excess < 0.05 or (excess < 1 and second < 50 * noise and first < noise / root):
                too_short = length
                if ideal < 2 * step or length < step / 2:
                    break
            elif excess < 30 or ideal > length / 2:
                break
            elif ideal < 2 * too_short:  # The values are a staircase, so shorter steps see nothing.
                return found, length
            step = ideal
        return found, ideal

    def defect(self, x: Array, value: float, j: int, stencil: Stencil) -> tuple[float, float]:
        """By how much a fourth value misses the parabola, and the slope's implied error."""
        if stencil is FIXED:
            return 0.0, 0.0
        a, b, slope, curvature = stencil
        for offset in 2.7 * a, -2.7 * a, 0.4 * a:
            c, secant = self.secant(x, value, j, offset)
            if math.isfinite(miss := secant - slope - curvature * c / 2):
                return miss * c, abs(miss * (a / (c - a)) * (b / (c - b)))
        return math.inf, math.inf
