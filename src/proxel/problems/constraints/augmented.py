"""The subproblem of the augmented Lagrangian method of Powell, Hestenes and Rockafellar."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.core.problem import Point
from proxel.problems.constraints.objective import ConstrainedPoint
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.decrease_test import Standing
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.gauged import GaugedObjective


class _RoughDerivatives(Derivatives):
    """Of a sum in which some gradients come from differences."""

    def probe_length(self, precision: float) -> float:
        return 2 * math.cbrt(precision)


class Augmented(GaugedObjective):
    """`f + sum(weights / 2 * distance(c + duals / weights, limits)^2)`, less a constant.

    It is infinite where a row is beyond its limits by more than its `leash`, since there `f` may
    fall faster than any weight can make up for.
    """

    _watches_noise = False  # Its minimum is not the end of the solve.

    def __init__(self, origin: ConstrainedPoint, weights: Array, leash: Array) -> None:
        self._origin = origin
        self._weights = weights
        self._leash = leash
        self._outer = outer = origin.objective
        super().__init__(*outer.parts, origin.x)
        self.precision, self.tolerance = outer.precision, outer.tolerance
        self.absolute_tolerance = outer.absolute_tolerance
        self.relative_tolerance = outer.relative_tolerance
        self.trail.largest = outer.largest

    def _derivatives_within(self, lower: Array, upper: Array) -> Derivatives:
        is_rough = self._outer.derivatives.is_costly or self._outer.constraints.is_differenced
        kind = _RoughDerivatives if is_rough else Derivatives
        return kind(lambda x: self.at(x).gradient, lower, upper)

    def _enter(self, x0: Array) -> CompositePoint:
        point, origin = self.at(x0), self._origin
        point.subgradient, point.slack = origin.subgradient, origin.slack
        return point

    def shortfall(self, point: ConstrainedPoint) -> Array:
        """How far each row is from meeting its limits and being complementary to its dual."""
        values, limits = point.rows.values, self._outer.constraints
        least = np.maximum(-self._origin.duals / self._weights, values - limits.upper)
        return np.minimum(least, values - limits.lower)

    def compute(self, point: CompositePoint) -> tuple[float, None]:
        if point.byproduct is None:
            is_origin = point.x is self._origin.x
            point.byproduct = self._origin if is_origin else self._outer.at(point.x)
        outer = point.byproduct
        if not np.all(np.abs(outer.rows.excess) <= self._leash):
            return math.inf, None
        shortfall = self.shortfall(outer)
        return outer.value + float(
            shortfall @ (self._origin.duals + self._weights * shortfall / 2)
        ), None

    def _duals(self, point: ConstrainedPoint) -> Array:
        values = point.rows.values
        limits = self._outer.constraints
        duals = self._origin.duals
        above = np.maximum(duals + self._weights * (values - limits.upper), 0.0)
        return above + np.minimum(duals + self._weights * (values - limits.lower), 0.0)

    def differentiate(self, point: CompositePoint) -> Array:
        outer = point.byproduct
        return outer.gradient + outer.rows.pull_back(self._duals(outer))

    def value_noise(self, point: Point) -> float:
        """The terms of a row cancel at its limit, but their rounding stays."""
        origin = self._origin
        terms = float(np.abs(origin.gradient) @ np.abs(origin.x))
        return max(
            super().value_noise(point), self._outer.value_noise(origin), 10 * self.precision * terms
        )

    def variation(self, point: CompositePoint) -> float:
        return abs(self._outer.start.fun - point.fun)

    def standing(self, point: CompositePoint) -> Standing:
        return self._outer.standing(self.outer_point(point))

    def inner_point(self, outer: ConstrainedPoint) -> CompositePoint:
        """The same point of this subproblem, which costs no new call."""
        point = self.at(outer.x)
        point.byproduct = outer
        return point

    def outer_point(self, point: CompositePoint) -> ConstrainedPoint:
        """With the duals that make the Lagrangian's gradient that of this subproblem."""
        point.gradient  # noqa: B018 - the copy shares only what is known by then.
        outer = point.byproduct.with_duals(self._duals(point.byproduct))
        outer.twin, outer.is_final = point, False
        outer.subgradient, outer.slack = point.subgradient, point.slack
        outer.known_penalty = point.known_penalty
        return outer
