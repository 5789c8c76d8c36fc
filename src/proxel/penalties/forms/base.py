"""What a linear model's solvers and its duality gap may ask of a penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from proxel.core.arrays import Array
from proxel.penalties.forms.shrinkage import Shrinkage

Concave: TypeAlias = Callable[[Array], tuple[float, Array]]


def pick(values: Any, places: Array | slice) -> Any:
    """Some entries of a vector, or the number that stands for all of them."""
    return values[places] if isinstance(values, np.ndarray) else values


class Form(ABC):
    """A nonnegative penalty on a flat vector.

    Attributes:
        l2: The weight of its quadratic term: a number, or one per coordinate.
    """

    l2: Any

    @cached_property
    def ridge(self) -> float:
        """The part of `l2` that all coordinates share."""
        return float(self.l2.min(initial=np.inf)) if isinstance(self.l2, np.ndarray) else self.l2

    @property
    def is_smooth(self) -> bool:
        """Whether there is nothing but the quadratic term."""
        return False

    @property
    @abstractmethod
    def shrinkage(self) -> Shrinkage:
        """For kernels, the proximal map of all but `ridge` and the norms of groups."""

    def split(self) -> tuple["Form", Concave | None]:
        """A convex penalty, and the value and gradient of a smooth concave rest, if any."""
        return self, None

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def prox(self, x: Array, step: Any) -> Array:
        """May return `x` itself. A vector of steps must agree within what `closure` joins."""

    @abstractmethod
    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at `x`."""

    @abstractmethod
    def take(self, places: Array) -> Self:
        """The penalty on some coordinates, while the others stay at zero."""

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def without_l2(self) -> Self: ...

    @abstractmethod
    def pressure(self, gradient: Array) -> tuple[Array, Any]:
        """How hard `gradient` pulls each coordinate from zero, and the pull that would move it."""

    def closure(self, values: Array) -> Array:
        """For each coordinate, the largest of `values` among those that move together with it."""
        return values

    @abstractmethod
    def piece(self, x: Array) -> tuple[Array, Any, Any]:
        """Where the penalty is smooth at `x`, and the ends of the interval in which it stays so."""

    def crossings(self, x: Array, step: Array) -> Array | None:
        """With groups: for each coordinate, the share of `step` at which its group passes zero."""
        return None

    def bend(self, x: Array, places: Array) -> Array | None:
        """The Hessian of all but the quadratic term at smooth `places`; None if it is zero."""
        return None

    @abstractmethod
    def open_ends(self) -> tuple[Any, Any]:
        """Which coordinates may fall, and which may rise, without limit and at no cost."""

    @abstractmethod
    def scalings(self, pull: Array) -> list[tuple[float, float]]:
        """Factors for `pull` that are worth a try, each with a bound on the conjugate there.

        `pull` must not point towards an open end. A factor may overshoot a threshold by one
        rounding, which the gap charges with the rounding of the margins.
        """

    def largest_strength(self, gradient: Array) -> float:
        """The least multiple of the penalty that holds at zero all that it can hold there."""
        pull, threshold = self.pressure(gradient)
        ratios = np.divide(pull, threshold, out=np.zeros(len(pull)), where=threshold > 0)
        return float(ratios.max(initial=0.0))
