"""The contract of a penalty."""

import math
from abc import ABC, abstractmethod

from proxel.core.arrays import Array, norm
from proxel.penalties.separable import Separable


class Penalty(ABC):
    """A convex function `h` with a cheap proximal map. No method changes its arguments."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """`h(x)`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of `step * h(u) + |u - x|^2 / 2`."""

    def _prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        """The proximal point and `h` there, which often comes free with it."""
        moved = self.prox(x, step)
        return moved, self.value(moved)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError unless the penalty applies to variables of this shape."""
        return

    def _separable(self, shape: tuple[int, ...]) -> Separable | None:
        """The same penalty coordinate by coordinate, if it can be written so."""
        return None


class ConvexSet(Penalty):
    """Zero on a set and infinite outside it, rounding apart."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest point of the set."""

    def value(self, x: Array) -> float:
        return 0.0 if norm((self.project(x) - x).ravel()) <= 1e-10 * norm(x.ravel()) else math.inf

    def prox(self, x: Array, step: float) -> Array:
        return self.project(x)

    def _prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        return self.project(x), 0.0
