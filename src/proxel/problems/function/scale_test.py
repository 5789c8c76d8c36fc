"""The check that a small gradient is not small merely because of the variables' units."""

import math

import numpy as np

from proxel.arrays import Array, norm
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.trail import Trail

_MOST_PROBES = 10
_OWN_SHARE = 1e-3  # A move by this share of a variable's size counts, however little it gains.


class ScaleTest:
    """Looks for a variable along which the objective would still plainly fall.

    A gain is plain if it is a hundred times what a gradient at the tolerance would gain at unit
    curvature. Slopes decide, not values, so a constant in the function hides nothing.
    """

    def __init__(
        self, objective: CompositeObjective, derivatives: Derivatives, trail: Trail
    ) -> None:
        self._objective = objective
        self._derivatives = derivatives
        self._trail = trail

    def _plain_gain(self, fall: float) -> float:
        objective = self._objective
        return 100 * (objective.absolute_tolerance**2 + objective.relative_tolerance**2 * fall)

    def neglected(
        self, point: CompositePoint, slopes: Array, fall: float, least: float
    ) -> list[int]:
        """The variables that fail. `least` is the shortest move that counts, as a share of size."""
        sizes, steepness = np.abs(point.x), np.abs(slopes)
        moves = 2 * self._plain_gain(fall) / steepness
        modest = np.maximum(_OWN_SHARE * sizes, min(fall, 1.0) * moves)
        moves = np.maximum(np.where(modest > 0, np.minimum(moves, modest), moves), least * sizes)
        suspects = np.flatnonzero(
            (moves > 0) & (moves <= np.maximum(sizes, 1.0) / 2) & (slopes != 0)
        )
        if not len(suspects):
            return []
        reach = steepness[suspects] / self._least_curvatures(suspects)
        is_open = ~(reach < 2 * moves[suspects])
        order = np.argsort(-(reach * steepness[suspects])[is_open], kind="stable")
        return [
            j
            for j in suspects[is_open][order[:_MOST_PROBES]].tolist()
            if self._keeps_falling(point, j, float(slopes[j]), float(moves[j]))
        ]

    def _least_curvatures(self, chosen: Array) -> Array:
        if (known := self._derivatives.known_curvatures()) is not None:
            return 1e-3 * known[chosen]
        return self._trail.least_curvatures(chosen)

    def _keeps_falling(self, point: CompositePoint, j: int, slope: float, move: float) -> bool:
        objective, moved = self._objective, point.x.copy()
        moved[j] -= math.copysign(move, slope)
        if not self._derivatives.lower[j] <= moved[j] <= self._derivatives.upper[j]:
            return False
        trial, gradient = objective.at(moved), np.zeros(len(moved))
        if not math.isfinite(trial.value):
            return False
        gradient[j] = self._derivatives.partial(trial, j)
        return bool(objective.subgradient(trial, gradient)[j] / slope > 0.5)

    def falls_by_prox(self, point: CompositePoint, residual: float, fall: float) -> bool:
        """The same for a penalty that ties the variables together, with one proximal step."""
        objective, size = self._objective, norm(point.x)
        gain = self._plain_gain(fall)
        move = max(4 * gain / residual, _OWN_SHARE * size)
        if move > max(size, 1.0) / 2:
            return False
        step = move / residual
        trial = objective.prox_point(point.x - step * point.gradient, step)
        moved = trial.x - point.x
        length = norm(moved)
        return bool(
            length > move / 2
            and trial.is_finite
            and (trial.gradient - point.gradient).dot(moved) < length * length / step / 2
        )
