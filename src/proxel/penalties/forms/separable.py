"""An elastic net within a box."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.core.capabilities import Capability
from proxel.penalties.forms.base import Blockwise, Flags, pick
from proxel.penalties.forms.shrinkage import (
    Identity,
    Shrinkage,
    SoftThreshold,
    Tabulated,
    clip,
    soft_threshold,
)
from proxel.tolerances import HUGE

_SAFE_SQUARES = 1e200  # Beyond it and its inverse, a weight goes in before the squares are taken.


def _any(values: Values) -> bool:
    return bool(values.any() if isinstance(values, np.ndarray) else values)


@dataclass(frozen=True, eq=False)
class Separable(Blockwise):
    """`sum(l1 |x| + l2 x^2 / 2)` for `lower <= x <= upper`. Each field is a number or a vector."""

    l1: Any = 0.0
    l2: Any = 0.0
    lower: Any = -math.inf
    upper: Any = math.inf

    @property
    def offers(self) -> set[Capability]:
        is_ridge = self.is_smooth and np.ndim(self.l2) == 0
        return super().offers | {Capability.SEPARABLE} | ({Capability.RIDGE} if is_ridge else set())

    @property
    def columns(self) -> tuple[Values, Values, Values, Values]:
        return self.l1, self.l2, self.lower, self.upper

    @staticmethod
    def join(parts: Sequence["Separable"], sizes: Sequence[int]) -> "Separable":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.columns for part in parts), strict=True)
        return Separable(
            *(np.concatenate(list(map(np.broadcast_to, column, sizes))) for column in columns)
        )

    def plus(self, other: "Separable") -> "Separable":
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if len(empty := np.flatnonzero(lower > upper)):
            raise ValueError(f"The bounds and the penalty admit no value at index {empty[0]}.")
        return Separable(self.l1 + other.l1, self.l2 + other.l2, lower, upper)

    @cached_property
    def has_l1(self) -> bool:
        return _any(self.l1)

    @cached_property
    def has_l2(self) -> bool:
        return _any(self.l2)

    @cached_property
    def has_bounds(self) -> bool:
        return _any(self.lower > -math.inf) or _any(self.upper < math.inf)

    @property
    def is_smooth(self) -> bool:
        return not (self.has_l1 or self.has_bounds)

    @property
    def has_thresholds(self) -> bool:
        return self.has_l1

    @cached_property
    def bounds_only_signs(self) -> bool:
        return not any(_any((end != 0) & np.isfinite(end)) for end in (self.lower, self.upper))

    @cached_property
    def is_plain(self) -> bool:
        """Whether all coordinates are alike, with no bound other than `x >= 0`."""
        if any(isinstance(column, np.ndarray) for column in self.columns):
            return False
        return self.lower in (0, -math.inf) and self.upper == math.inf

    @cached_property
    def shrinkage(self) -> Shrinkage:
        if not self.is_plain:
            columns = np.broadcast_arrays(self.l1, self.l2 - self.ridge, self.lower, self.upper)
            return Tabulated(np.stack(columns, axis=1))
        if self.is_smooth:
            return Identity()
        return SoftThreshold(-math.inf if self.has_bounds else -self.l1, self.l1)

    def sized(self, size: int) -> "Separable":
        """The same, with a vector among its fields if `shrinkage` needs a table."""
        return self if self.is_plain else replace(self, upper=np.broadcast_to(self.upper, size))

    def value(self, x: Array) -> float:
        if self.has_bounds and ((x < self.lower).any() or (x > self.upper).any()):
            return math.inf
        total = _weighted_sum(self.l1, np.abs(x)) if self.has_l1 else 0.0
        return total + _weighted_squares(self.l2, x) / 2 if self.has_l2 else total

    def shrink(self, x: Array, step: Values = 1.0) -> Array:
        """The proximal map of the l1 term."""
        return soft_threshold(x, -step * self.l1, step * self.l1) if self.has_l1 else x

    def clip(self, x: Array) -> Array:
        return clip(x, self.lower, self.upper) if self.has_bounds else x

    def prox(self, x: Array, step: Values) -> Array:
        x = self.shrink(x, step)
        return self.clip(x / (1 + step * self.l2) if self.has_l2 else x)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        if self.has_l2:
            gradient = gradient + self.l2 * x
        if self.has_l1:
            at_zero = clip(-gradient, -self.l1, self.l1)
            gradient = gradient + np.where(x == 0, at_zero, np.copysign(self.l1, x))
        if self.has_bounds:
            blocked = ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))
            gradient = gradient * ~blocked
        return gradient

    def take(self, places: Array) -> "Separable":
        return self if self.is_plain else Separable(*(pick(each, places) for each in self.columns))

    def scaled(self, factor: float) -> "Separable":
        return Separable(factor * self.l1, factor * self.l2, self.lower, self.upper)

    def without_l2(self) -> "Separable":
        return Separable(self.l1, 0.0, self.lower, self.upper) if self.has_l2 else self

    def correlations(self, gradient: Array) -> tuple[Array, Values]:
        if not self.has_bounds:
            return np.abs(gradient), self.l1
        is_blocked = np.where(gradient > 0, self.lower >= 0, self.upper <= 0)
        return np.where(is_blocked, -np.abs(gradient), np.abs(gradient)), self.l1

    def active_set(self, x: Array) -> tuple[Array, Values, Values]:
        lower, upper = self.lower, self.upper
        if self.has_l1:
            lower = np.where((x >= 0) & (self.l1 > 0), np.maximum(lower, 0.0), lower)
            upper = np.where((x <= 0) & (self.l1 > 0), np.minimum(upper, 0.0), upper)
        return (lower < x) & (x < upper), lower, upper

    def open_ends(self) -> tuple[Flags, Flags]:
        is_free = (self.l1 == 0) & (self.l2 == 0)
        return is_free & (self.lower == -math.inf), is_free & (self.upper == math.inf)

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        if self.is_plain:
            return self._plain_scalings(correlation)
        sizes = np.abs(correlation)
        if not (self.has_l2 or self.has_bounds):  # A norm's conjugate is zero where it is finite.
            ratios = np.where(sizes <= self.l1, 1.0, self.l1 / sizes)
            return [(float(ratios.min(initial=1.0)), 0.0)]
        is_endless = np.where(correlation > 0, self.upper == math.inf, self.lower == -math.inf)
        ratios = np.where(sizes > self.l1, self.l1 / sizes, 1.0)
        limiting = is_endless & (self.l2 == 0), is_endless & (self.l1 > 0), self.l1 > 0
        needed, *wanted = (float(ratios.min(where=each, initial=1.0)) for each in limiting)
        scales = {needed, *(min(needed, scale) for scale in wanted)}
        return [(scale, self._conjugate(scale * (1 - 1e-15) * correlation)) for scale in scales]

    def _plain_scalings(self, correlation: Array) -> list[tuple[float, float]]:
        """It makes as few copies as it can, since a vector may have millions of entries."""
        scalings = []
        if self.has_l2:
            excess = correlation
            if not self.is_smooth:
                sizes = correlation if self.has_bounds else np.abs(correlation)
                excess = np.maximum(sizes - self.l1, 0.0)
            squares = float(excess @ excess)
            is_safe = 1 / _SAFE_SQUARES < squares < _SAFE_SQUARES
            cost = squares / self.l2 if is_safe else float(excess @ (excess / self.l2))
            scalings.append((1.0, cost / 2))
        if self.has_l1:
            largest = float(correlation.max(initial=0.0))
            if not self.has_bounds:
                largest = max(largest, -float(correlation.min(initial=0.0)))
            scalings.append((self.l1 / max(largest, self.l1), 0.0))
        return scalings or [(1.0, 0.0)]

    def _conjugate(self, correlation: Array) -> float:
        excess = self.shrink(correlation)
        best = self.clip(np.where(excess == 0, 0.0, excess / self.l2))
        return float(correlation @ best) - self.value(best) if np.isfinite(best).all() else math.inf

    def values(self, points: Array, scales: Array) -> Array:
        totals = (self.l1 * np.abs(points)).sum(axis=1) if self.has_l1 else 0.0
        if self.has_l2:
            totals = totals + np.vecdot(self.l2 * points, points) / 2
        return scales * totals

    def scalings_each(self, correlations: Array, scales: Array) -> list[tuple[Array, Array]]:
        """Without a loop, if each term that it has covers every penalised coordinate."""
        is_free = (self.l1 == 0) & (self.l2 == 0)
        is_uneven = any(_any(term) and _any((term == 0) ^ is_free) for term in (self.l1, self.l2))
        if is_uneven or np.all(is_free) or not self.bounds_only_signs:
            return super().scalings_each(correlations, scales)
        sizes = self.correlations(-correlations)[0] if self.has_bounds else np.abs(correlations)
        found = []
        if self.has_l1:
            if isinstance(self.l1, np.ndarray):
                largest = (sizes * _inverse(self.l1)).max(axis=1)
            else:
                largest = sizes.max(axis=1) / self.l1
            found.append((scales / np.maximum(largest, scales), np.zeros(len(scales))))
        if self.has_l2:
            excess = np.maximum(sizes - scales[:, None] * self.l1, 0.0)
            costs = np.vecdot(excess, excess * _inverse(self.l2)) / (2 * scales)
            found.append((np.ones(len(scales)), costs))
        return found

    def squared_residuals(self, points: Array, gradients: Array, scales: Array) -> Array:
        least = self.least_subgradient(points, gradients / scales[:, None])
        return scales**2 * np.vecdot(least, least)

    def best_shifts(self, rows: Array) -> Array:
        """For each row, the number whose subtraction leaves it the least penalty, if `is_plain`."""
        width = rows.shape[1]
        # The median formula of Li and Osher.
        reach = self.l1 / self.l2 if self.l2 else HUGE
        offsets = reach * ((2 * np.arange(width + 1) - width) / width)
        shifts = np.median(np.hstack([rows, rows.mean(axis=1, keepdims=True) + offsets]), axis=1)
        return np.minimum(shifts, rows.min(axis=1)) if self.has_bounds else shifts

    def best_shifted(self, rows: Array) -> Array:
        if not self.is_plain or self.is_smooth:
            return rows
        is_full = np.count_nonzero(rows, axis=1) > rows.shape[1] / 2  # Others are best as they are.
        shifted = rows.copy()
        shifted[is_full] -= self.best_shifts(rows[is_full])[:, None]
        return shifted


def _inverse(weights: Values) -> Values:
    """Zero for a weight of zero."""
    return 1 / np.where(weights > 0, weights, np.inf)


def _weighted_squares(weights: Values, x: Array) -> float:
    if not isinstance(weights, np.ndarray):
        squares = float(x @ x)
        if 1 / _SAFE_SQUARES < squares < _SAFE_SQUARES:
            return float(weights * squares)
    return float((weights * x) @ x)


def _weighted_sum(weights: Values, values: Array) -> float:
    return float(weights @ values if isinstance(weights, np.ndarray) else weights * values.sum())
