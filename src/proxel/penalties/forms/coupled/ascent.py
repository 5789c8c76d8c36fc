"""Accelerated ascent on the dual of a proximal problem, for any operator and any outer penalty."""

import numpy as np

from proxel.arrays import Array, squared_norm
from proxel.penalties.forms.coupled.duals import Duals
from proxel.penalties.forms.coupled.terms import Stack
from proxel.penalties.forms.separable import Separable


class DualAscent(Duals):
    """Beck and Teboulle's fast gradient projection, with restarts. `v` is a subgradient at `z`."""

    def __init__(self, base: Separable, stack: Stack) -> None:
        self._base = base
        self._stack = stack
        self._bound = float(stack.squared_norm)
        self._z, self.v = stack.split(np.zeros(stack.size), 1.0)
        self._slope = stack.backward(self.v)

    def _primal(self, slope: Array) -> Array:
        return self._base.prox(self._y - self._step * slope, self._step)

    def point(self, y: Array, step: float) -> Array:
        self._y = y
        self._step = step
        self._count = 0
        self._ahead, self._ahead_slope = self.v, self._slope
        return self._primal(self._slope)

    def improve(self, iterations: int) -> Array:
        stack = self._stack
        for _ in range(iterations):
            weight = 1 / (self._step * self._bound)
            image = stack.forward(self._primal(self._ahead_slope))
            z, v = stack.split(image + self._ahead / weight, weight)
            slope, move = stack.backward(v), v - self._ahead
            length = squared_norm(move)
            if length > 1e-20 * squared_norm(v):  # Otherwise rounding decides the ratio.
                self._bound = max(self._bound, squared_norm(slope - self._ahead_slope) / length)
            self._count = self._count + 1 if move @ (v - self.v) >= 0 else 0
            share = self._count / (self._count + 3)
            self._ahead = v + share * (v - self.v)
            self._ahead_slope = slope + share * (slope - self._slope)
            self._z = z
            self.v = v
            self._slope = slope
        self.work += iterations
        return self._primal(self._slope)

    def slope(self) -> Array:
        return self._slope

    def measure(self, x: Array) -> tuple[float, float]:
        image = self._stack.forward(x)
        return self._stack.value(image), self._stack.slack(image, self._z, self.v)
