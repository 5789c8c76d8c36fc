"""What a linear model's solvers and its duality gap may ask of a penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np

from proxel.arrays import Array, Values
from proxel.caching import cached_property
from proxel.core.capabilities import Capability
from proxel.penalties.forms.shrinkage import Shrinkage

Concave: TypeAlias = Callable[[Array], tuple[float, Array]]
Flags: TypeAlias = bool | Array  # One for all coordinates, or one for each.


def pick(values: Values, places: Array | slice) -> Values:
    """Some entries of a vector, or the number that stands for all of them."""
    return values[places] if isinstance(values, np.ndarray) else values


class Form(ABC):
    """A nonnegative penalty on a flat vector: enough for first-order solvers and a duality gap.

    Attributes
    ----------
    has_conjugate
        Whether `scalings` gives a bound that is of use.
    """

    has_conjugate = True

    @property
    def l2(self) -> Values:
        """The weight of its quadratic term."""
        return 0.0

    @property
    def offers(self) -> set[Capability]:
        """What solvers may rely on."""
        return {Capability.ZEROS} if not self.is_smooth else set()

    @cached_property
    def ridge(self) -> float:
        """The part of `l2` that all coordinates share."""
        return float(self.l2.min(initial=np.inf)) if isinstance(self.l2, np.ndarray) else self.l2

    @property
    def is_smooth(self) -> bool:
        """Whether there is nothing but the quadratic term."""
        return False

    @property
    def has_thresholds(self) -> bool:
        """Whether it holds coordinates at zero by more than a bound."""
        return not self.is_smooth

    def split(self) -> tuple["Form", Concave | None]:
        """A convex penalty, and the value and gradient of a smooth concave rest, if any."""
        return self, None

    def for_solve(self, allowance: Callable[[float], float]) -> "Form":
        """The same with any state that one solve needs.

        `allowance` takes the penalty's value to the `slack` that the certificate can bear.
        """
        return self

    def slack(self, x: Array) -> float:
        """How far below the penalty at `x` the tangent of `least_subgradient` may pass."""
        return 0.0

    def open_ends(self) -> tuple[Flags, Flags]:
        """Which coordinates may fall, and which may rise, without limit and at no cost."""
        return False, False

    def largest_strength(self, gradient: Array) -> float:
        """The least multiple of the penalty that holds at zero all that it can; 0 if unknown."""
        return 0.0

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def prox(self, x: Array, step: Values) -> Array:
        """May return `x` itself. Only a `Blockwise` form gets a vector, constant on each block."""

    @abstractmethod
    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at `x`."""

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        """Factors for `correlation` that are worth a try, each with a bound on the conjugate there.

        `correlation` must not point towards an open end. A factor may overshoot a threshold by one
        rounding, which the gap charges with the rounding of the margins.
        """

    # The same for many points, each a row and under its own multiple of the penalty. A path is
    # certified by these, so a form that can do better than a loop should.

    def values(self, points: Array, scales: Array) -> Array:
        return scales * np.array([self.value(x) for x in points])

    def scalings_each(self, correlations: Array, scales: Array) -> list[tuple[Array, Array]]:
        found = [
            self.scaled(scale).scalings(each)
            for each, scale in zip(correlations, scales, strict=True)
        ]
        # A point that has fewer candidates than another repeats its own.
        table = np.array([(own * 3)[: max(map(len, found))] for own in found])
        return [(shares, costs) for shares, costs in table.transpose(1, 2, 0).copy()]

    def squared_residuals(self, points: Array, gradients: Array, scales: Array) -> Array:
        """The squared norms of `least_subgradient`."""
        rows = zip(points, gradients, scales, strict=True)
        least = np.array(
            [self.scaled(scale).least_subgradient(x, gradient) for x, gradient, scale in rows]
        )
        return np.vecdot(least, least)


class Restrictable(Form):
    """A penalty that a solver can work on some coordinates at a time, with the others at zero."""

    @property
    def offers(self) -> set[Capability]:
        return super().offers | {Capability.RESTRICTION}

    @abstractmethod
    def take(self, places: Array) -> Self:
        """The penalty on some coordinates, while the others stay at zero."""

    @abstractmethod
    def entry_scores(self, gradient: Array) -> Array:
        """Positive where `gradient` would move a coordinate from zero, and larger the more so."""

    def closure(self, values: Array) -> Array:
        """For each coordinate, the largest of `values` among those that enter together with it."""
        return values


class Blockwise(Restrictable):
    """A sum over blocks of coordinates."""

    @property
    def offers(self) -> set[Capability]:
        return super().offers | {Capability.BLOCKS}

    @property
    @abstractmethod
    def shrinkage(self) -> Shrinkage:
        """For kernels, the proximal map of all but `ridge` and the norms of groups."""

    @abstractmethod
    def without_l2(self) -> Self: ...

    @abstractmethod
    def correlations(self, gradient: Array) -> tuple[Array, Values]:
        """How hard `gradient` draws each coordinate from zero, and the threshold for it to move."""

    @abstractmethod
    def active_set(self, x: Array) -> tuple[Array, Values, Values]:
        """Where the penalty is smooth at `x`, and the ends of the interval in which it stays so."""

    def entry_scores(self, gradient: Array) -> Array:
        sizes, threshold = self.correlations(gradient)
        return sizes - threshold

    def curvatures(self, x: Array, places: Array) -> Array:
        """The second derivatives of all but the quadratic term, at smooth `places`."""
        return np.zeros(len(places))

    def best_shifted(self, rows: Array) -> Array:
        """Shift each row of coefficients, which has an entry per class, to lower the penalty."""
        return rows

    def largest_strength(self, gradient: Array) -> float:
        sizes, threshold = self.correlations(gradient)
        ratios = np.divide(sizes, threshold, out=np.zeros(len(sizes)), where=threshold > 0)
        return float(ratios.max(initial=0.0))
