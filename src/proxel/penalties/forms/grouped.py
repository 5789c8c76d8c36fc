"""Norms of groups, on top of an elastic net and sign constraints."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.penalties.forms.base import Blockwise, Flags
from proxel.penalties.forms.separable import Separable
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.tolerances import TINY


@dataclass(frozen=True, eq=False)
class Grouped(Blockwise):
    """`base + sum_g strengths[g] |x[labels == g]|`. `base.l2` is one number."""

    base: Separable
    labels: Array
    strengths: Array

    @property
    def l2(self) -> float:
        return self.base.l2

    @property
    def shrinkage(self) -> Shrinkage:
        return self.base.shrinkage

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The coordinates in the order of their groups, and where each group starts."""
        counts = np.bincount(self.labels, minlength=len(self.strengths))
        return np.argsort(self.labels, kind="stable"), np.append(0, np.cumsum(counts))

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it is the group Lasso, with no other term."""
        return not self.l2 and self.base.is_smooth

    def _norms_each(self, points: Array) -> Array:
        members, starts = self.members
        return np.sqrt(np.add.reduceat(np.square(points)[:, members], starts[:-1], axis=1))

    def values(self, points: Array, scales: Array) -> Array:
        return self.base.values(points, scales) + scales * (
            self._norms_each(points) @ self.strengths
        )

    def scalings_each(self, correlations: Array, scales: Array) -> list[tuple[Array, Array]]:
        if not self._is_plain:
            return super().scalings_each(correlations, scales)
        strengths = np.where(self.strengths > 0, self.strengths, np.inf)
        largest = (self._norms_each(correlations) / strengths).max(axis=1)
        return [(scales / np.maximum(largest, scales), np.zeros(len(scales)))]

    def squared_residuals(self, points: Array, gradients: Array, scales: Array) -> Array:
        if not self._is_plain:
            return super().squared_residuals(points, gradients, scales)
        norms = self._norms_each(points)
        strengths = scales[:, None] * self.strengths
        rates = np.divide(strengths, norms, out=np.zeros_like(norms), where=norms > 0)
        lengths = self._norms_each(gradients + rates[:, self.labels] * points)
        least = np.where(norms > 0, lengths, np.maximum(lengths - strengths, 0.0))
        return np.vecdot(least, least)

    def _norms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.labels, x * x, len(self.strengths)))

    def _shrink(self, x: Array, step: Values) -> Array:
        lengths = np.maximum(self._norms(x), TINY)[self.labels]
        return x * np.maximum(1 - step * self.strengths[self.labels] / lengths, 0.0)

    def value(self, x: Array) -> float:
        return self.base.value(x) + float(self.strengths @ self._norms(x))

    def prox(self, x: Array, step: Values) -> Array:
        return self._shrink(self.base.clip(self.base.shrink(x, step)), step) / (1 + step * self.l2)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        norms = self._norms(x)
        rates = np.divide(self.strengths, norms, out=np.zeros(len(norms)), where=norms > 0)
        least = self.base.least_subgradient(x, gradient + rates[self.labels] * x)
        return np.where(norms[self.labels] > 0, least, self._shrink(least, 1.0))

    def take(self, places: Array) -> "Grouped":
        kept, labels = np.unique(self.labels[places], return_inverse=True)
        return Grouped(self.base.take(places), labels, self.strengths[kept])

    def scaled(self, factor: float) -> "Grouped":
        return Grouped(self.base.scaled(factor), self.labels, factor * self.strengths)

    def without_l2(self) -> "Grouped":
        return Grouped(self.base.without_l2(), self.labels, self.strengths)

    def _beyond_l1(self, correlation: Array) -> tuple[Array, Array]:
        """Each group's norm of `correlation` beyond the l1 term, and the least l1 weight in it."""
        least = np.full(len(self.strengths), np.max(self.base.l1))
        if np.ndim(self.base.l1):
            np.minimum.at(least, self.labels, self.base.l1)
        return self._norms(self.base.clip(self.base.shrink(correlation))), least

    def correlations(self, gradient: Array) -> tuple[Array, Array]:
        norms, least = self._beyond_l1(-gradient)
        correlation = np.where(norms > 0, norms + least, 0.0)
        return correlation[self.labels], (self.strengths + least)[self.labels]

    def largest_strength(self, gradient: Array) -> float:
        norms = self._norms(self.base.clip(-gradient))
        thresholds = self.strengths + self._beyond_l1(gradient)[1]
        return float((norms[thresholds > 0] / thresholds[thresholds > 0]).max(initial=0.0))

    def closure(self, values: Array) -> Array:
        members, starts = self.members
        return np.maximum.reduceat(values[members], starts[:-1])[self.labels]

    def active_set(self, x: Array) -> tuple[Array, Values, Values]:
        is_smooth, lower, upper = self.base.active_set(x)
        return is_smooth & ((self._norms(x) > 0) | (self.strengths == 0))[self.labels], lower, upper

    def open_ends(self) -> tuple[Flags, Flags]:
        is_free = self.strengths[self.labels] == 0
        below, above = self.base.open_ends()
        return is_free & below, is_free & above

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        if self._is_plain and self.strengths.all():
            return [(1 / max(float((self._norms(correlation) / self.strengths).max()), 1.0), 0.0)]
        norms, least = self._beyond_l1(correlation)
        excess = np.maximum(norms - self.strengths, 0.0)
        scalings = [(1.0, float(excess @ (excess / self.l2)) / 2)] if self.l2 else []
        # Scaling by t leaves a group's norm beyond l1 at most t (norm + least) - least.
        scales = ((self.strengths + least) / (norms + least))[excess > 0]
        if not self.strengths.all():
            alone = np.flatnonzero(self.strengths[self.labels] == 0)
            sizes, limits = self.base.take(alone).correlations(-correlation[alone])
            scales = np.append(
                scales[self.strengths[excess > 0] > 0], (limits / sizes)[sizes > limits]
            )
        return [*scalings, (float(scales.min(initial=1.0)), 0.0)]
