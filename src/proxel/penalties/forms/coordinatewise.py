"""A penalty that compiled formulas define on each coordinate."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.compiler.jit import kernel
from proxel.core.capabilities import Capability
from proxel.penalties.forms.base import Blockwise, Concave, Flags, Form
from proxel.penalties.forms.separable import Separable
from proxel.penalties.forms.shrinkage import ByFormula, Formula, Shrinkage
from proxel.tolerances import TINY

_FAR = 1e150  # Where a penalty's slope is taken for its limit.


@kernel
def _total(formula: Formula, weights: Array, x: Array) -> float:
    total = 0.0
    for j in range(len(x)):
        if weights[j] > 0.0:
            total += weights[j] * formula.value_at(x[j])
    return total


@kernel
def _slopes(formula: Formula, weights: Array, x: Array, out: Array) -> None:
    for j in range(len(x)):
        if weights[j] > 0.0:
            left, right = formula.slopes_at(x[j])
            out[0, j], out[1, j] = weights[j] * left, weights[j] * right


@kernel
def _shrink(shrinkage: Shrinkage, x: Array, steps: Array) -> None:
    for j in range(len(x)):
        x[j] = shrinkage.apply(j, x[j], steps[j])


@dataclass(frozen=True, eq=False)
class Coordinatewise(Blockwise):
    """`base + sum_j weights[j] formula(x[j])`, where `base` has no l1 term."""

    base: Separable
    formula: Formula
    weights: Array

    @property
    def l2(self) -> Values:
        return self.base.l2

    @property
    def offers(self) -> set[Capability]:
        return super().offers | {Capability.SEPARABLE}

    @cached_property
    def shrinkage(self) -> Shrinkage:
        columns = self.weights, self.l2 - self.ridge, self.base.lower, self.base.upper
        return ByFormula(self.formula, np.stack(np.broadcast_arrays(*columns), axis=1))

    def slopes(self, x: Array) -> Array:
        out = np.zeros((2, len(x)))
        _slopes(self.formula, self.weights, np.array(x), out)
        return out

    @cached_property
    def _kink(self) -> Array:
        return self.slopes(np.zeros(len(self.weights)))

    def split(self) -> tuple[Form, Concave | None]:
        if self.formula.is_convex:
            return self, None
        l1 = self._kink[1]
        bare = Coordinatewise(Separable(), self.formula, self.weights)

        def concave(x: Array) -> tuple[float, Array]:
            used = np.flatnonzero(x)
            part, gradient = bare.take(used), np.zeros(len(x))
            gradient[used] = part.slopes(x[used])[1] - np.copysign(l1[used], x[used])
            return part.value(x[used]) - float(l1[used] @ np.abs(x[used])), gradient

        is_uniform = (l1 == l1[0]).all()
        return replace(self.base, l1=float(l1[0]) if is_uniform else l1).sized(len(l1)), concave

    def value(self, x: Array) -> float:
        return self.base.value(x) + _total(self.formula, self.weights, np.array(x))

    def prox(self, x: Array, step: Values) -> Array:
        decay = 1 / (1 + step * self.ridge)
        moved = decay * x
        _shrink(self.shrinkage, moved, np.maximum(np.full(len(x), decay * step), TINY))
        return moved

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        left, right = self.slopes(x)
        slope = np.minimum(np.maximum(-gradient - self.l2 * x, left), right)
        return self.base.least_subgradient(x, gradient + slope)

    def take(self, places: Array) -> "Coordinatewise":
        return Coordinatewise(self.base.take(places), self.formula, self.weights[places])

    def scaled(self, factor: float) -> "Coordinatewise":
        if self.formula.is_convex:
            return Coordinatewise(self.base.scaled(factor), self.formula, factor * self.weights)
        formula: Any = self.formula  # The nonconvex ones are dataclasses with a strength.
        stronger = replace(formula, strength=factor * formula.strength)
        return Coordinatewise(self.base.scaled(factor), stronger, self.weights)

    def without_l2(self) -> "Coordinatewise":
        return replace(self, base=self.base.without_l2()) if self.base.has_l2 else self

    def correlations(self, gradient: Array) -> tuple[Array, Array]:
        return self.base.correlations(gradient)[0], np.where(
            gradient > 0, -self._kink[0], self._kink[1]
        )

    def active_set(self, x: Array) -> tuple[Array, Values, Values]:
        left, right = self.slopes(x)
        is_smooth, lower, upper = replace(self.base, l1=self._kink[1] - self._kink[0]).active_set(x)
        return is_smooth & (left == right), lower, upper

    def curvatures(self, x: Array, places: Array) -> Array:
        part, at = self.take(places), x[places]
        nudge = 1e-6 * np.where(at == 0, 1e-6, at)
        rates = (part.slopes(at + nudge)[0] - part.slopes(at)[0]) / nudge
        return np.where(np.isfinite(rates), rates, 0.0)

    @cached_property
    def _steepest(self) -> Array:
        """The least and the largest correlation that the formula can withstand."""
        far = np.full(len(self.weights), _FAR)
        return np.stack([self.slopes(-far)[0], self.slopes(far)[1]])

    def open_ends(self) -> tuple[Flags, Flags]:
        below, above = self.base.open_ends()
        return below & (self._steepest[0] == 0), above & (self._steepest[1] == 0)

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        limits = np.where(correlation > 0, self._steepest[1], self._steepest[0])
        is_endless = np.where(
            correlation > 0, self.base.upper == math.inf, self.base.lower == -math.inf
        )
        is_beyond = is_endless & (self.l2 == 0) & (np.abs(correlation) > np.abs(limits))
        scale = (1 - 1e-15) * float((limits / correlation).min(where=is_beyond, initial=1.0))
        return [(scale, self._conjugate(scale * correlation))]

    def _conjugate(self, correlation: Array) -> float:
        """An upper bound, from bisection on the size of each coordinate's maximiser."""
        origin = self.prox(np.zeros(len(correlation)), 0.0)
        slope = self.least_subgradient(origin, -correlation)
        moving = np.flatnonzero(slope)
        part = self.take(moving)
        start = origin[moving]
        signs = -np.sign(slope[moving])

        def steepness(sizes: Array) -> tuple[Array, Array]:
            x = part.base.clip(start + signs * sizes)
            return x, -signs * part.least_subgradient(x, -correlation[moving])

        near, far = np.full(len(moving), 1 / _FAR), np.full(len(moving), _FAR)
        if (steepness(far)[1] > 0).any():
            return math.inf
        for _ in range(48):
            middle = np.sqrt(near * far)
            rises = steepness(middle)[1] > 0
            near, far = np.where(rises, middle, near), np.where(rises, far, middle)
        origin[moving], rates = steepness(near)
        return float(correlation @ origin + np.maximum(rates, 0.0) @ (far - near)) - self.value(
            origin
        )
