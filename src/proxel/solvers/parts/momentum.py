"""FISTA's extrapolation."""

import math

from proxel.core.problem import Point


def next_weight(weight: float) -> float:
    """Nesterov's sequence. A step is extended by the share `(weight - 1) / next_weight(weight)`."""
    return (1 + math.sqrt(1 + 4 * weight**2)) / 2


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
        following = next_weight(self._weight)
        share, self._weight = min((self._weight - 1) / following, limit), following
        self._previous = self._origin = point
        if share > 0:
            ahead = point.objective.at(point.x + share * step)
            self._origin, self._weight = (ahead, following) if ahead.is_finite else (point, 1.0)
        return self._origin
