"""An elastic net in a box, with an l1 term about a centre and a budget on the sum.

Without the budget, its proximal map has a formula for each coordinate. The budget adds one
multiplier, which a search finds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq

from proxel.arrays import Array, Values
from proxel.penalties.forms.separable import Separable
from proxel.tolerances import EPS, TINY

_ROUNDING = 1e-10  # The share by which a point may miss its budget, as for any set.


@dataclass(frozen=True, eq=False)
class Joint:
    """`base + sum(turnover |x - centre|)`, with `sum(x) = total` or `sum(|x|) <= radius`."""

    base: Separable = field(default_factory=Separable)
    turnover: Values = 0.0
    centre: Values | None = None
    total: float | None = None
    radius: float | None = None

    @property
    def has_budget(self) -> bool:
        return self.total is not None or self.radius is not None

    @property
    def is_separable(self) -> bool:
        """Whether `base` is all of it."""
        return self.centre is None and not self.has_budget

    def plus(self, other: Separable) -> Self:
        return replace(self, base=self.base.plus(other))

    def check(self, size: int) -> None:
        """Raise ValueError if no point meets both the bounds and the budget."""
        lower = np.full(size, self.base.lower)
        upper = np.full(size, self.base.upper)
        least = float(np.abs(np.clip(0.0, lower, upper)).sum())
        if self.radius is not None and least > self.radius * (1 + _ROUNDING):
            raise ValueError(
                f"Within the bounds, the sum of sizes is at least {least:g}, which is above the "
                f"ball's radius of {self.radius:g}."
            )
        slack = _ROUNDING * (self.total or 0.0)
        if self.total is not None and not least - slack <= self.total <= upper.sum() + slack:
            raise ValueError(
                f"Within the bounds, the sum is from {least:g} to {upper.sum():g}, which leaves "
                f"out the simplex's total of {self.total:g}."
            )

    def value(self, x: Array) -> float:
        size = float(np.abs(x).sum())
        if self.total is not None and abs(size - self.total) > _ROUNDING * self.total:
            return math.inf
        if self.radius is not None and size > self.radius * (1 + _ROUNDING):
            return math.inf
        return self.cost(x)

    def cost(self, x: Array) -> float:
        """The value at a point that is known to meet the budget."""
        if self.centre is None:
            return self.base.value(x)
        return self.base.value(x) + float(np.sum(self.turnover * np.abs(x - self.centre)))

    def prox(self, x: Array, step: float) -> Array:
        if self.total is not None:
            # A common shift changes nothing, and keeps the total from being lost beside large x.
            shifted = x - x.max()
            return _within_budget(lambda t: self._prox(shifted - t, step, 0.0), self.total)
        free = self._prox(x, step, 0.0)
        if self.radius is None or np.abs(free).sum() <= self.radius:
            return free
        return _within_budget(lambda t: self._prox(x, step, max(t, 0.0)), self.radius)

    def _prox(self, x: Array, step: float, threshold: float) -> Array:
        """Without the budget, and with `threshold` added to that of the l1 term at zero."""
        scale = 1 + step * self.base.l2
        x = x / scale
        at_zero = (step * self.base.l1 + threshold) / scale
        at_centre = step * self.turnover / scale
        centre = 0.0 if self.centre is None else self.centre
        first = np.minimum(centre, 0.0)
        second = np.maximum(centre, 0.0)
        middle_slope = np.where(centre > 0, at_zero - at_centre, at_centre - at_zero)
        between = np.clip(x - middle_slope, first, second)
        outer_slope = at_zero + at_centre
        return self.base.clip(np.clip(between, x - outer_slope, x + outer_slope))


def _within_budget(point_at: Callable[[float], Array], budget: float) -> Array:
    """The point whose sum of sizes is `budget`. That sum must not rise with the multiplier."""

    def excess(multiplier: float) -> float:
        return float(np.abs(point_at(multiplier)).sum()) - budget

    side = math.copysign(1.0, excess(0.0))
    near = 0.0
    far = side * (budget or 1.0)
    while side * excess(far) > 0:
        if abs(excess(far)) <= _ROUNDING * budget or not math.isfinite(4 * far):
            return point_at(far)  # The bounds may leave this one point only.
        near = far
        far *= 4
    root = brentq(excess, near, far, xtol=EPS * budget + TINY, rtol=4 * EPS, disp=False)
    return point_at(root)
