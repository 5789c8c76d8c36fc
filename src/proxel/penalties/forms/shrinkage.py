"""The proximal map of a penalty on one coordinate, for kernels."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

from proxel.arrays import Array, Values
from proxel.compiler.elementary import clip
from proxel.compiler.jit import Compilable, inlined

L1, L2, LOWER, UPPER = range(4)  # The columns of a table with a row for each coordinate.


V = TypeVar("V", float, Array)


@inlined
def soft_threshold(value: V, below: Values, above: Values) -> V:
    """The proximal map of a penalty with the slopes `below` and `above` on either side of zero."""
    return value - clip(value, below, above)


class Formula(Protocol):
    """A `CoordinatePenalty`, as its form sees it."""

    is_convex: ClassVar[bool]

    def value_at(self, w: float) -> float: ...
    def slopes_at(self, w: float) -> tuple[float, float]: ...
    def prox_at(self, w: float, step: float) -> float: ...


class Shrinkage(Compilable):
    def apply(self, index: int, value: float, step: float) -> float:
        raise NotImplementedError

    def changes_nothing(self) -> bool:
        return False


@dataclass(frozen=True)
class Identity(Shrinkage):
    def apply(self, index: int, value: float, step: float) -> float:
        return value

    def changes_nothing(self) -> bool:
        return True


@dataclass(frozen=True)
class SoftThreshold(Shrinkage):
    below: float
    above: float

    def apply(self, index: int, value: float, step: float) -> float:
        return soft_threshold(value, step * self.below, step * self.above)


@dataclass(frozen=True)
class Tabulated(Shrinkage):
    """For an elastic net and bounds that differ between coordinates."""

    table: Array

    def apply(self, index: int, value: float, step: float) -> float:
        row = self.table[index]
        shrunk = soft_threshold(value, -step * row[L1], step * row[L1]) / (1.0 + step * row[L2])
        return clip(shrunk, row[LOWER], row[UPPER])


@dataclass(frozen=True)
class ByFormula(Shrinkage):
    """For a `CoordinatePenalty`, whose weights take the place of `L1` in the table."""

    formula: Formula
    table: Array

    def apply(self, index: int, value: float, step: float) -> float:
        row = self.table[index]
        decay = 1.0 / (1.0 + step * row[L2])
        moved = decay * value
        if row[L1] > 0.0:
            moved = self.formula.prox_at(moved, decay * step * row[L1])
        return clip(moved, row[LOWER], row[UPPER])
