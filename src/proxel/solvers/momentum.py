"""FISTA's extrapolation."""

import math

from proxel.core.problem import Point


def advance(weight: float) -> tuple[float, float]:
    """The share by which a step is extended, and the next weight of Nesterov's sequence."""
    following = (1 + math.sqrt(1 + 4 * weight**2)) / 2
    return (weight - 1) / following, following


class Momentum:
    """Turns each point of a sequence into the origin of the next step."""

    def __init__(self, start: Point) -> None:
        self._previous = self._origin = start
        self._weight = 0.0

    def ahead(self, point: Point, *, limit: float = 1.0, restart: bool = False) -> Point:
        """Extrapolate by at most `limit` times the last step, and not out of the domain of `f`.

        With `restart`, the momentum is dropped when the last step went against the gradient.
        """
        step = point.x - self._previous.x
        if restart and (self._origin.x - point.x) @ step > 0:
            self._weight = 1.0
        share, following = advance(self._weight)
        share, self._weight = min(share, limit), following
        self._previous = self._origin = point
        if share > 0:
            ahead = point.objective.at(point.x + share * step)
            self._origin, self._weight = (ahead, following) if ahead.is_finite else (point, 1.0)
        return self._origin
