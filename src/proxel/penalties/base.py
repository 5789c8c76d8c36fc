"""The contract of a penalty."""

from abc import ABC, abstractmethod

from proxel.core.arrays import Array


class Penalty(ABC):
    """A convex function `h` with a cheap proximal map. No method changes its arguments."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """`h(x)`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of `step * h(u) + |u - x|^2 / 2`."""
