"""What the deviances share whose margin is the logarithm of a mean."""

import copy
import math

import numpy as np

from proxel.arrays import Array
from proxel.exports import is_proxels
from proxel.losses.offset import WithOffset
from proxel.losses.scalar import ScalarLoss
from proxel.tolerances import EPS, TINY

MOST_EXPONENT = 700.0  # `exp` of it is finite.
_MOST_OFFSET = 300
_FAR = 1e4  # No margin of a solution is beyond it.


def check_targets(name: str, y: Array, weights: Array, power: float) -> None:
    """Those of a distribution whose variance is this `power` of its mean."""
    row = int(y.argmin())
    where = f"y is {y[row]:g} at index {row}"
    if power >= 2 and y[row] < TINY:
        hint = " Tweedie with a power between 1 and 2 takes zeros." * bool(y[row] == 0)
        least = f"above {TINY:g}" if y[row] > 0 else "above 0"
        raise ValueError(f"{name} needs positive targets, {least}; {where}.{hint}")
    if power > 0 and y[row] < 0:
        raise ValueError(f"{name} needs targets of at least 0; {where}.")
    if y[row] < 0 and not weights @ y > 0:
        raise ValueError(f"{name} needs targets whose mean is positive; it is {weights @ y:g}.")
    if not weights @ y > 0:
        raise ValueError(f"{name} needs a positive target: with only zeros no fit is finite.")


class LogLinkLoss(ScalarLoss):
    """Half a deviance, of the mean `exp(margin)`."""

    smoothness = 1.0
    has_bounded_curvature = False
    has_log_link = True

    def absorb_offset(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[ScalarLoss, Array, Array]:
        if np.abs(offset).max() > _MOST_OFFSET:
            raise ValueError(
                f"offset is beyond {_MOST_OFFSET} in size. It is the logarithm of an exposure."
            )
        degree = self._degree()
        # Nothing is known of a subclass's formulas.
        if degree is None or not 0 <= degree <= 1 or not is_proxels(type(self)):
            return WithOffset.of(self, y, weights, offset)
        for own in y.reshape(len(y), -1).T:  # Errors should show the targets as they were given.
            self.encode(own, weights)
        factors, loss = np.exp(degree * offset), copy.copy(self)
        scale = float(weights @ factors)
        if degree:
            object.__setattr__(loss, "scale", scale)
        return loss, (y.T / np.exp(offset)).T, weights * factors / scale

    def _degree(self) -> float | None:
        """The power of `c` by which the loss grows, if target and mean are multiplied by `c`.

        A total with an exposure is then a rate with a weight. Unless the degree is zero, the loss
        has a field `scale` that multiplies it, since weights must sum to one.
        """
        return None

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.log([weights @ y])

    def open_sides(self, y: Array) -> Array:
        return np.where(y > 0, 0.0, -1.0)[:, None]

    def rounding_level(self, y: Array, weights: Array) -> float:
        positive = y[y > 0]
        at_targets = np.log(positive)[:, None]
        curvatures = self.row_curvatures(positive, at_targets, np.zeros_like(at_targets))
        return (100 * EPS) ** 2 * float(weights[y > 0] @ curvatures[:, 0]) / 2

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        # The new dual is the slope at the root of `level - margin + reach (slope - dual)`.
        level = min(max(margin, -_FAR), _FAR)
        low = -_FAR
        high = _FAR
        last = math.inf
        for _ in range(100):
            excess = level - margin + reach * (self.slope(y, level) - dual)
            if excess > 0.0:
                low, high = max(low, level - excess), level
            else:
                low, high = level, min(high, level - excess)
            step = excess / (1.0 + reach * self.curvature(y, level))
            # Far up an exponential, Newton's steps do not shrink.
            if not (low <= level - step <= high and abs(step) < 0.7 * last):
                step = level - 0.5 * (low + high)
            elif abs(step) < 1e-8:
                return self.slope(y, level - step)
            level, last = level - step, abs(step)
            if last == 0.0:
                break
        return self.slope(y, level)
