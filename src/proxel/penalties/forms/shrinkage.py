"""The proximal map of a penalty on one coordinate, for kernels."""

from dataclasses import dataclass
from typing import Any

from proxel.core.arrays import Array
from proxel.core.jit import Compilable, inlined

L1, L2, LOWER, UPPER = range(4)  # The columns of a table with a row for each coordinate.


@inlined
def clip(value: float, lower: float, upper: float) -> float:
    """Unlike `min` and `max`, this keeps a NaN."""
    raised = lower if value < lower else value
    return upper if raised > upper else raised


class Shrinkage(Compilable):
    def apply(self, index: int, value: float, step: float) -> float:
        raise NotImplementedError


@dataclass(frozen=True)
class Identity(Shrinkage):
    def apply(self, index: int, value: float, step: float) -> float:
        return value


@dataclass(frozen=True)
class SoftThreshold(Shrinkage):
    """For a penalty with slope `below <= 0` left of zero and `above >= 0` right of it."""

    below: float
    above: float

    def apply(self, index: int, value: float, step: float) -> float:
        return value - clip(value, step * self.below, step * self.above)


@dataclass(frozen=True)
class Tabulated(Shrinkage):
    """For an elastic net and bounds that differ between coordinates."""

    table: Array

    def apply(self, index: int, value: float, step: float) -> float:
        row = self.table[index]
        shrunk = (value - clip(value, -step * row[L1], step * row[L1])) / (1.0 + step * row[L2])
        return clip(shrunk, row[LOWER], row[UPPER])


@dataclass(frozen=True)
class ByFormula(Shrinkage):
    """For a `CoordinatePenalty`, whose weights take the place of `L1` in the table."""

    formula: Any
    table: Array

    def apply(self, index: int, value: float, step: float) -> float:
        row = self.table[index]
        decay = 1.0 / (1.0 + step * row[L2])
        moved = decay * value
        if row[L1] > 0.0:
            moved = self.formula.prox_at(moved, decay * step * row[L1])
        return clip(moved, row[LOWER], row[UPPER])
