"""The contract of a linear problem whose rows are elsewhere, so that each look costs a round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

from proxel.core.solver import Solver
from proxel.margins.moments import Moments

T = TypeVar("T")


class Remote(ABC):
    @abstractmethod
    def kink_solver(self) -> Solver:
        """For a loss that is not smooth."""

    @abstractmethod
    def has_moments(self, solves: int) -> bool:
        """Whether it is least squares whose moments are known, or pay for so many solves."""

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def together(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        """What the calls return. Their solves on these rows share their rounds."""

    @property
    @abstractmethod
    def most_together(self) -> int:
        """How many such solves the driver has memory for."""

    @property
    @abstractmethod
    def folds(self) -> int:
        """How many problems like this one are being solved together."""

    @property
    @abstractmethod
    def rounds(self) -> int:
        """How many there have been on these rows."""
