"""The elastic net, and its two ends."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from proxel.core.arrays import Array
from proxel.core.checks import check_flag, check_number
from proxel.penalties.base import Penalty
from proxel.penalties.separable import Separable
from proxel.penalties.shrinkage import Identity, Shrinkage, SoftThreshold


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """`l1 |x|_1 + l2/2 |x|^2`, restricted to `x >= 0` if `positive`."""

    l1: float
    l2: float
    _: KW_ONLY
    positive: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "l1", check_number("l1", self.l1))
        object.__setattr__(self, "l2", check_number("l2", self.l2))
        check_flag("positive", self.positive)

    @property
    def is_smooth(self) -> bool:
        return not (self.l1 or self.positive)

    @property
    def slopes(self) -> tuple[float, float]:
        """The ends of the subdifferential at zero."""
        return -math.inf if self.positive else -self.l1, self.l1

    @property
    def shrinkage(self) -> Shrinkage:
        """The proximal map of all but the l2 term, for kernels."""
        return Identity() if self.is_smooth else SoftThreshold(*self.slopes)

    def value(self, x: Array) -> float:
        if self.positive and x.min(initial=0.0) < 0:
            return math.inf
        total = self.l1 * float(np.abs(x).sum()) if self.l1 else 0.0
        return total + self.l2 / 2 * float(np.vdot(x, x)) if self.l2 else total

    def prox(self, x: Array, step: float) -> Array:
        return self.shrink(x, step) / (1 + step * self.l2)

    def shrink(self, x: Array, step: float = 1.0) -> Array:
        """The proximal map of all but the l2 term. May return `x` itself."""
        if self.is_smooth:
            return x
        below, above = self.slopes
        return x - np.minimum(np.maximum(x, step * below), step * above)

    def _separable(self, shape: tuple[int, ...]) -> Separable:
        return Separable(self.l1, self.l2, 0.0 if self.positive else -math.inf)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at `x`."""
        return self._separable(x.shape).least_subgradient(x, gradient)

    def best_shifts(self, rows: Array) -> Array:
        """For each row, the number whose subtraction leaves it the least penalty."""
        width = rows.shape[1]
        # The median formula of Li and Osher.
        reach = self.l1 / self.l2 if self.l2 else 1e300
        pulls = rows.mean(axis=1, keepdims=True) + reach * (
            (2 * np.arange(width + 1) - width) / width
        )
        shifts = np.median(np.hstack([rows, pulls]), axis=1)
        return np.minimum(shifts, rows.min(axis=1)) if self.positive else shifts

    def dual_norm(self, v: Array) -> float:
        """The least `l1` for which `shrink(v)` is zero."""
        return float((v if self.positive else np.abs(v)).max(initial=0.0))


class L1(ElasticNet):
    """`strength * |x|_1`."""

    def __init__(self, strength: float) -> None:
        super().__init__(check_number("strength", strength), 0.0)

    def __repr__(self) -> str:
        return f"L1({self.l1!r})"


class L2(ElasticNet):
    """`strength/2 * |x|^2`."""

    def __init__(self, strength: float) -> None:
        super().__init__(0.0, check_number("strength", strength))

    def __repr__(self) -> str:
        return f"L2({self.l2!r})"
