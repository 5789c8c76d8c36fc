"""The exact proximal map of total variation along one axis."""

import numpy as np

from proxel.arrays import Array, Values
from proxel.compiler.jit import kernel
from proxel.penalties.forms.coupled.duals import Duals
from proxel.penalties.forms.separable import Separable


class Chain(Duals):
    """A `base` that treats all entries alike keeps their order, so its map may come second.

    With a step for each entry that holds only of bounds, so `base` must have nothing else.
    """

    def __init__(self, base: Separable, strength: float, size: int) -> None:
        self._base = base
        self._strength = strength
        self._v = np.zeros(size - 1)

    def point(self, y: Array, step: Values) -> Array:
        strength = self._strength
        fused = denoise(y, strength, step)
        jumps = np.diff(fused)
        inside = np.cumsum((fused - y) / step)[:-1]
        self._v = np.where(
            jumps == 0, np.clip(inside, -strength, strength), np.sign(jumps) * strength
        )
        self._x = self._base.prox(fused, step)
        return self._x

    def improve(self, iterations: int) -> Array:
        self.work += iterations
        return self._x

    def slope(self) -> Array:
        return -np.diff(self._v, prepend=0.0, append=0.0)

    def measure(self, x: Array) -> tuple[float, float]:
        costs = self._strength * np.abs(jumps := np.diff(x))
        return float(costs.sum()), float((costs - self._v * jumps).sum())


def denoise(y: Array, strength: float, step: Values) -> Array:
    """The minimiser of `sum((x - y)^2 / (2 step))` plus `strength` times the total variation."""
    shortest = float(np.min(step))
    masses = np.ones(len(y)) * (shortest / step)
    weight = shortest * strength
    mean = float(masses @ y) / masses.sum()
    pulls = masses * (y - mean)
    out = np.zeros(len(y))
    if weight < np.abs(np.cumsum(pulls)).max():  # From there on the answer is constant.
        _denoise(masses, pulls, weight, np.empty((2 * len(y), 3)), np.empty((len(y), 2)), out)
        if np.ndim(step):
            out = _levelled(out, masses, pulls, weight)
    return out + mean


def _levelled(x: Array, masses: Array, pulls: Array, weight: float) -> Array:
    """`x` with each level found again from its own entries, whose digits larger masses had cost."""
    signs = np.sign(np.diff(x, prepend=x[0], append=x[-1]))
    starts = np.append(0, np.flatnonzero(signs))
    levels = np.add.reduceat(pulls + weight * np.diff(signs), starts)
    levels /= np.add.reduceat(masses, starts)
    return levels.repeat(np.diff(starts, append=len(x)))


@kernel
def _denoise(
    masses: Array, pulls: Array, weight: float, knots: Array, limits: Array, out: Array
) -> None:
    """Johnson's dynamic programme, in linear time.

    Beside the variation, entry `k` costs `masses[k] x^2 / 2 - pulls[k] x`. The best cost of the
    first entries, as a function of the last one, has a piecewise linear derivative. A knot holds a
    position, and the change of slope and of offset there.
    """
    first = last = len(out)
    edge = 0.0
    for k in range(len(out)):
        level = -weight if k < len(out) - 1 else 0.0
        slope, offset = masses[k], -edge - pulls[k]
        while first < last and slope * knots[first, 0] + offset <= level:
            slope = slope + knots[first, 1]
            offset = offset + knots[first, 2]
            first = first + 1
        limits[k, 0] = (level - offset) / slope
        first -= 1
        knots[first, 0], knots[first, 1], knots[first, 2] = limits[k, 0], slope, offset + weight

        slope, offset = masses[k], edge - pulls[k]
        while first + 1 < last and slope * knots[last - 1, 0] + offset >= weight:
            last -= 1
            slope, offset = slope - knots[last, 1], offset - knots[last, 2]
        limits[k, 1] = (weight - offset) / slope
        knots[last, 0], knots[last, 1], knots[last, 2] = limits[k, 1], -slope, weight - offset
        last, edge = last + 1, weight
    out[-1] = limits[-1, 0]
    for k in range(len(out) - 2, -1, -1):
        out[k] = min(max(out[k + 1], limits[k, 0]), limits[k, 1])
