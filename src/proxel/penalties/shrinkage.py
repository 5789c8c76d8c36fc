"""The proximal map of a penalty's nonsmooth part on one coordinate, for kernels."""

from dataclasses import dataclass

from proxel.core.jit import Compilable


class Shrinkage(Compilable):
    def apply(self, value: float, step: float) -> float:
        raise NotImplementedError


@dataclass(frozen=True)
class Identity(Shrinkage):
    def apply(self, value: float, step: float) -> float:
        return value


@dataclass(frozen=True)
class SoftThreshold(Shrinkage):
    """For a penalty with slope `below <= 0` left of zero and `above >= 0` right of it."""

    below: float
    above: float

    def apply(self, value: float, step: float) -> float:
        lower, upper = step * self.below, step * self.above
        clipped = lower if value < lower else value
        return value - (upper if clipped > upper else clipped)
