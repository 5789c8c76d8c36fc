"""An elastic net within a box, on flat vectors: the general penalty on single coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from proxel.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Separable:
    """`sum(l1 |x| + l2 x^2 / 2)` for `lower <= x <= upper`. Each field is a number or a vector."""

    l1: Any = 0.0
    l2: Any = 0.0
    lower: Any = -math.inf
    upper: Any = math.inf

    @staticmethod
    def join(parts: Sequence["Separable"], sizes: Sequence[int]) -> "Separable":
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Separable))
        return Separable(
            *(np.concatenate(list(map(np.broadcast_to, column, sizes))) for column in columns)
        )

    def within(self, lower: Any, upper: Any) -> "Separable":
        return Separable(
            self.l1, self.l2, np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        )

    @cached_property
    def has_l1(self) -> bool:
        return bool(np.any(self.l1))

    @cached_property
    def has_l2(self) -> bool:
        return bool(np.any(self.l2))

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def is_smooth(self) -> bool:
        return not (self.has_l1 or self.has_bounds)

    def value(self, x: Array) -> float:
        if self.has_bounds and ((x < self.lower).any() or (x > self.upper).any()):
            return math.inf
        total = float((self.l1 * np.abs(x)).sum()) if self.has_l1 else 0.0
        return total + float((self.l2 * x) @ x) / 2 if self.has_l2 else total

    def prox(self, x: Array, step: float) -> Array:
        if self.has_l1:
            x = x - np.minimum(np.maximum(x, -step * self.l1), step * self.l1)
        if self.has_l2:
            x = x / (1 + step * self.l2)
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at `x`."""
        if self.has_l2:
            gradient = gradient + self.l2 * x
        if self.has_l1:
            at_zero = np.minimum(np.maximum(-gradient, -self.l1), self.l1)
            gradient = gradient + np.where(x == 0, at_zero, np.copysign(self.l1, x))
        if self.has_bounds:
            blocked = ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))
            gradient = gradient * ~blocked
        return gradient

    def piece(self, x: Array) -> tuple[Array, Any, Any]:
        """Where the penalty is smooth at `x`, and the ends of the interval in which it stays so."""
        lower, upper = self.lower, self.upper
        if self.has_l1:
            lower = np.where((x >= 0) & (self.l1 > 0), np.maximum(lower, 0.0), lower)
            upper = np.where((x <= 0) & (self.l1 > 0), np.minimum(upper, 0.0), upper)
        return (lower < x) & (x < upper), lower, upper
