"""The sorted l1 norm, on top of a ridge term and sign constraints."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.penalties.forms.base import Form, Restrictable
from proxel.penalties.forms.separable import Separable
from proxel.tolerances import EPS


def falling(sizes: Array) -> Array:
    """Sorted along the last axis, largest first."""
    return np.sort(sizes)[..., ::-1]


def _beyond(values: Array, strengths: Array) -> Array:
    """`values` less their projection on the convex hull of all orders of `strengths`."""
    order, found = np.argsort(-values), np.empty(len(values))
    if len(values):
        excess = values[order] - strengths[: len(values)]
        found[order] = isotonic_regression(excess, increasing=False).x
    return found


def _falling_within(values: Array, ends: Array) -> Array:
    """The nearest values that never rise between two neighbouring `ends`."""
    if not len(values):
        return values
    counts = np.diff(ends)
    found = (np.add.reduceat(values, ends[:-1]) / counts).repeat(counts)
    # Near a solution nearly every stretch is pooled whole, which spares a call for each.
    leads = np.cumsum(values - found)
    is_split = leads > leads[ends[1:] - 1].repeat(counts)
    for first in np.flatnonzero(np.logical_or.reduceat(is_split, ends[:-1])):
        stretch = slice(ends[first], ends[first + 1])
        found[stretch] = isotonic_regression(values[stretch], increasing=False).x
    return found


def shrink_sorted(x: Array, strengths: Array) -> Array:
    """The proximal map of the sorted l1 norm. Coordinates that it ties are equal to the bit."""
    sizes, found = np.abs(x), np.zeros(len(x))
    ordered = falling(sizes)
    if not len(beyond := np.flatnonzero(~(ordered <= strengths[: len(x)]))):  # A NaN is kept.
        return found
    large = np.flatnonzero(~(sizes < ordered[beyond[-1]]))
    found[large] = np.maximum(_beyond(sizes[large], strengths), 0.0) * np.sign(x[large])
    return found + 0.0  # No negative zeros.


def overshoot(sizes: Array, strengths: Array) -> Array:
    """By what share the dual norm of `sizes` exceeds one, with all that rounding could hide."""
    excess = np.cumsum(falling(sizes) - strengths, axis=-1)
    excess += EPS * np.cumsum(np.abs(excess), axis=-1)  # The running bound on a sum's error.
    shares = (excess / np.cumsum(strengths)).max(axis=-1, initial=0.0)
    return shares * (1 + EPS * len(strengths))


@dataclass(frozen=True, eq=False)
class Sorted(Restrictable):
    """`base + sum_k strengths[k] |x|_(k)`, where `|x|_(k)` is the k-th largest magnitude.

    The strengths fall and the first is positive, which makes the sum a norm. `base` has no l1 term,
    one number as `l2`, and bounds only on signs.
    """

    base: Separable
    strengths: Array

    @property
    def l2(self) -> float:
        return self.base.l2

    @cached_property
    def totals(self) -> Array:
        """The sums of the first so many strengths, from one on."""
        return np.cumsum(self.strengths)

    def plus(self, base: Separable) -> "Sorted":
        """With an elastic net whose strengths are numbers."""
        return Sorted(Separable(0.0, base.l2, base.lower, base.upper), self.strengths + base.l1)

    def take(self, places: Array) -> "Sorted":
        return Sorted(self.base.take(places), self.strengths[: len(places)])

    def entry_scores(self, gradient: Array) -> Array:
        """The strong rule of Larsson, Bogdan and Wallin, "The strong screening rule for SLOPE"."""
        return np.where(self.prox(-gradient, 1.0) != 0, np.abs(gradient), 0.0)

    def value(self, x: Array) -> float:
        sizes = falling(np.abs(x[x != 0]))
        return self.base.value(x) + float(self.strengths[: len(sizes)] @ sizes)

    def prox(self, x: Array, step: Values) -> Array:
        return shrink_sorted(self.base.clip(x), step * self.strengths) / (1 + step * self.l2)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        gradient, least = gradient + self.l2 * x, np.zeros(len(x))
        used = np.flatnonzero(x)
        used = used[np.lexsort((np.sign(x[used]) * gradient[used], -np.abs(x[used])))]
        signs = np.sign(x[used])
        ends = np.flatnonzero(np.diff(np.abs(x[used]), prepend=np.inf, append=0.0))
        # A cluster of equal magnitudes may share out its strengths in any order.
        excess = _falling_within(-signs * gradient[used] - self.strengths[: len(used)], ends)
        least[used] = -signs * excess
        if len(used) < len(x):
            at_zero = self.base.clip(-gradient)[x == 0]
            least[x == 0] = -shrink_sorted(at_zero, self.strengths[len(used) :])
        return least

    def scaled(self, factor: float) -> Form:  # type: ignore[override]
        base, strengths = self.base.scaled(factor), factor * self.strengths
        return Sorted(base, strengths) if strengths[0] else base

    def largest_strength(self, gradient: Array) -> float:
        """The dual norm, and a little more: clusters leave zero on the least rounding."""
        sizes = falling(np.abs(self.base.clip(-gradient)))
        return float((np.cumsum(sizes) / self.totals).max()) * (1 + EPS * (4 + len(sizes)))

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        allowed = self.base.clip(correlation)
        scalings = [(1 / (1 + float(overshoot(np.abs(allowed), self.strengths))), 0.0)]
        if self.l2:
            excess = shrink_sorted(allowed, self.strengths)
            scalings.append((1.0, float(excess @ (excess / self.l2)) / 2))
        return scalings
