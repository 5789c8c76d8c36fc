"""The lines that a search can follow."""

import math
from typing import Self

import numpy as np

from proxel.arrays import Array
from proxel.core.problem import Point


class Ray:
    """`origin + share * direction`, for a smooth objective.

    Attributes
    ----------
    longest
        The largest share that may be tried.
    """

    longest = math.inf

    def __init__(self, origin: Point, direction: Array, first_slope: float) -> None:
        self.origin = origin
        self.direction = direction
        self.first_slope = first_slope

    def at(self, share: float) -> Point:
        return self.origin.objective.at(self.origin.x + share * self.direction)

    def slope(self, point: Point) -> float:
        return float(point.objective.subgradient(point, point.gradient).dot(self.direction))


class Segment(Ray):
    """Towards `end` under a separable penalty, and beyond it as far as the next bound or kink."""

    end: Array

    @classmethod
    def to(cls, origin: Point, end: Array) -> Self:
        segment = cls(origin, end - origin.x, 0.0)
        segment.end, segment.first_slope = end, segment._slope(origin, 1.0)
        return segment

    @property
    def longest(self) -> float:  # type: ignore[override]
        _, lower, upper = self.origin.objective.separable.active_set(self.end)
        rooms = (np.where(self.direction > 0, upper, lower) - self.end) / self.direction
        return 1 + float(rooms.min(where=self.direction != 0, initial=math.inf))

    def at(self, share: float) -> Point:
        objective = self.origin.objective
        if share == 1:
            return objective.at(self.end)
        return objective.at(objective.separable.clip(self.origin.x + share * self.direction))

    def slope(self, point: Point) -> float:
        return self._slope(point, -1.0)

    def _slope(self, point: Point, side: float) -> float:
        """At a kink, the slope ahead of `point` if `side` is 1, and behind it if that is -1."""
        penalty = point.objective.separable
        x = point.x
        gradient = point.gradient
        if penalty.has_l2:
            gradient = gradient + penalty.l2 * x
        if penalty.has_l1:
            gradient = gradient + np.copysign(
                penalty.l1, np.where(x == 0, side * self.direction, x)
            )
        return float(gradient.dot(self.direction))
