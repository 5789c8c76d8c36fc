"""The contract of a method that finds a proximal point together with dual variables."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from proxel.arrays import Array, Values, norm


def scaled_norm(vector: Array, squared_scales: Values) -> float:
    """The root of `sum(squared_scales * vector**2)`, without a copy if there is only one scale."""
    if isinstance(squared_scales, np.ndarray):
        return norm(np.sqrt(squared_scales) * vector)
    return math.sqrt(squared_scales) * norm(vector)


class Duals(ABC):
    """Dual variables `v` of `min |x - y|^2 / (2 step) + base(x) + g(L x)`, kept between calls.

    Whatever their state, `L' v` is a subgradient of `g(L .)` at any `x`, up to `slack(x)`. So a
    certificate that counts the slack is true, however inexact the proximal point.

    Attributes
    ----------
    work
        The cost of `improve` so far, in first-order iterations.
    mismatch
        By how much the latest point misses the optimality condition that goes with `v`, times the
        root of the step.
    """

    work = 0.0
    mismatch = 0.0

    @abstractmethod
    def point(self, y: Array, step: Any) -> Array:
        """Take up a new problem, and give the point that goes with the present duals.

        `MetricNewton` and `Chain` take a step for each entry. The others take one number.
        """

    @abstractmethod
    def improve(self, iterations: int) -> Array:
        """Work on that problem for about so long, and give the new point."""

    @abstractmethod
    def slope(self) -> Array:
        """`L' v`."""

    @abstractmethod
    def measure(self, x: Array) -> tuple[float, float]:
        """`g(L x)`, and the slack `g(L x) + g*(v) - v . L x`."""
