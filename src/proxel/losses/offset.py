"""A scalar loss whose rows each have an offset that their target and weight cannot absorb."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from proxel.arrays import Array
from proxel.losses.scalar import ScalarLoss

_SHARED = (
    "smoothness",
    "is_smooth",
    "is_convex",
    "has_bounded_curvature",
    "needs_labels",
    "attains_zero",
)


@dataclass(frozen=True, eq=False)
class WithOffset(ScalarLoss):
    """Kernels pass one number as a target. Here that is its place in `targets` and `offsets`."""

    each: ScalarLoss
    targets: Array
    offsets: Array

    _python_only = (*ScalarLoss._python_only, "of", "given")  # noqa: SLF001

    def __post_init__(self) -> None:
        for name in _SHARED:
            object.__setattr__(self, name, getattr(self.each, name))

    @staticmethod
    def of(
        each: ScalarLoss, y: Array, weights: Array, offset: Array
    ) -> tuple["WithOffset", Array, Array]:
        """What `absorb_offset` returns."""
        columns = [each.encode(own, weights)[0] for own in y.reshape(len(y), -1).T]
        loss = WithOffset(each, np.column_stack(columns).ravel(), offset.repeat(len(columns)))
        return loss, np.arange(y.size, dtype=float).reshape(y.shape), weights

    def given(self, y: Array) -> tuple[Array, Array]:
        """The targets and offsets at these places."""
        places = y.astype(np.intp)
        return self.targets[places], self.offsets[places]

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        def mean_slope(margin: float) -> float:
            slopes = self.mean_loss(y, weights, np.full((len(y), 1), margin))[1]
            return float(weights @ slopes[:, 0])

        targets, offsets = self.given(y)
        guess = float(self.each.best_constant(targets, weights, 1)[0] - weights @ offsets)
        reach = float(np.ptp(offsets))
        for _ in range(60 if reach else 0):
            if mean_slope(guess - reach) <= 0 <= mean_slope(guess + reach):
                ends = guess - reach, guess + reach
                return np.array([brentq(mean_slope, *ends, xtol=1e-17 * reach, disp=False)])
            reach *= 2
        return np.array([guess])

    def rounding_level(self, y: Array, weights: Array) -> float:
        return self.each.rounding_level(self.given(y)[0], weights)

    def open_sides(self, y: Array) -> Array:
        return self.each.open_sides(self.given(y)[0])

    def separation(self, y: Array, margins: Array, has_intercept: bool) -> float:
        """Margins that can grow for ever outgrow any offset."""
        return self.each.separation(self.given(y)[0], margins, has_intercept)

    def no_optimum(self) -> str:
        return self.each.no_optimum()

    def slope_range(self, y: Array) -> tuple[Array | float, Array | float]:
        return self.each.slope_range(self.given(y)[0])

    def value(self, y: float, margin: float) -> float:
        return self.each.value(self.targets[int(y)], margin + self.offsets[int(y)])

    def slope(self, y: float, margin: float) -> float:
        return self.each.slope(self.targets[int(y)], margin + self.offsets[int(y)])

    def curvature(self, y: float, margin: float) -> float:
        return self.each.curvature(self.targets[int(y)], margin + self.offsets[int(y)])

    def conjugate(self, y: float, slope: float) -> float:
        return self.each.conjugate(self.targets[int(y)], slope) - slope * self.offsets[int(y)]

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        return self.each.ascend(self.targets[int(y)], margin + self.offsets[int(y)], dual, reach)
