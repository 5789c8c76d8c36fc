"""The Newton loop on a whole problem, whose driver certifies the points and ends the solve."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from proxel.arrays import Array
from proxel.margins.objective import LinearPoint
from proxel.solvers.line_search.margins import search_segment, settle
from proxel.solvers.newton.loop import Descent, Model, Trail, take_steps
from proxel.tolerances import noise

LineSearch = Callable[[LinearPoint, LinearPoint], tuple[LinearPoint, float]]

_LEAST_IDLE_STEPS = 8  # That gain nothing, before a short solve has stalled.
# Newton's method is getting nowhere if so many steps gain neither this share nor a proof.
_LEAST_FALL = 1e-3
_STEPS_PER_CHECK = 50


def search_margins(origin: LinearPoint, trial: LinearPoint) -> tuple[LinearPoint, float]:
    """A point towards `trial`, and its share of the way. On margins that costs no pass."""
    point, share = search_segment(origin, trial, 0.0, trial.x)
    if 0 < share < 1 and origin.fun - point.fun > origin.objective.value_noise(origin):
        return settle(origin, trial, share)
    return point, share


class PointDescent(Descent):
    """The penalty is that of the points' objective, so it ignores the loop's scale.

    Attributes
    ----------
    previous, point
        The ends of the last step.
    trial
        The coefficients that the model proposes.
    """

    def __init__(self, start: LinearPoint, search: LineSearch) -> None:
        self.previous = start
        self.point = start
        self.trial: Array = start.x
        self._search = search
        self._steps = 0
        self._idle_steps = 0
        self._least_error = math.inf
        self._milestone = math.inf, math.inf  # The objective and its error, some steps ago.
        self._is_crawling = False

    def has_started(self) -> bool:
        return True

    def estimated_error(self, scale: float) -> float:
        return math.inf

    def search_line(self, scale: float) -> float:
        objective = self.point.objective
        trial = objective.at(self.trial)
        trial.gradient  # noqa: B018  (it comes with the value, and most steps are taken whole)
        self.previous = self.point
        self.point, share = self._search(self.previous, trial)
        self.point.gradient  # noqa: B018  (the driver estimates the error from it)
        self._steps += 1
        self._idle_steps += 1
        if self.previous.fun - self.point.fun > noise(self.previous.fun):
            self._idle_steps = 0
        elif (error := objective.estimate_error(self.point) or 0.0) < 0.9 * self._least_error:
            self._idle_steps = 0
            self._least_error = error
        if self._steps % _STEPS_PER_CHECK == 0 and objective.is_smooth and objective.columns:
            self._check_pace()
        return share

    def _check_pace(self) -> None:
        """Where float64 hides a direction from the Hessian, steps can gain a little for ever."""
        fun = self.point.fun
        error = self.point.objective.certify(self.point).error
        earlier_fun, earlier_error = self._milestone
        self._is_crawling = fun > (1 - _LEAST_FALL) * earlier_fun and error > 0.9 * earlier_error
        self._milestone = fun, error

    def has_stalled(self) -> bool:
        return self._is_crawling or self._idle_steps >= _LEAST_IDLE_STEPS + self._steps // 3

    def charge_work(self, trail: Trail, point: int) -> float:
        return 0.0  # The objective counts it.

    def record_point(self, trail: Trail, point: int) -> None:
        """No error is estimated, so no goal is ever met."""


def descend(
    start: LinearPoint, model: Model[PointDescent], search: LineSearch
) -> Iterator[LinearPoint]:
    """The point after each step, until the steps stall."""
    descent = PointDescent(start, search)
    trail = Trail.of(1, 0)
    has_ended = False
    while not has_ended:
        has_ended = take_steps(descent, model, np.ones(1), np.zeros(1), trail, 2**62, 1)
        yield descent.point
