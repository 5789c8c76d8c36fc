"""What the methods that use a linear model's Hessian share."""

import math

import numpy as np

from proxel.arrays import Array, Values
from proxel.core.capabilities import offered
from proxel.margins.objective import LinearPoint
from proxel.matrices import Design
from proxel.penalties.forms import Blockwise
from proxel.solvers.line_search.margins import search_segment, settle
from proxel.tolerances import noise

# Newton's method is getting nowhere if so many steps gain neither this share nor a proof.
_LEAST_FALL = 1e-3
_STEPS_PER_CHECK = 50


def diagonal_floor(point: LinearPoint, design: Design, width: int, l2: Values) -> Array:
    """The curvature `l2`, plus enough to keep a step finite where the loss is flat."""
    variances = design.all_variances
    floor = (variances == 0).astype(float)
    if not point.objective.samples.loss.is_quadratic:
        unit = point.objective.samples.loss.margin_unit
        floor += 1e-12 * min(point.fun / unit, 1.0) / unit * variances
    floor = np.repeat(floor, width)
    floor[:-width] += l2
    return floor


def modelled(point: LinearPoint) -> tuple[Blockwise, Array]:
    """The penalty that a second-order model holds exactly, and the gradient of the rest.

    With a quadratic loss the model is the objective, so it can keep a concave part. Otherwise that
    is replaced by its tangent, which keeps the model's minimiser a direction of descent.
    """
    if point.objective.samples.loss.is_quadratic:
        return offered(point.objective.whole_penalty, Blockwise), point.loss_gradient.copy()
    return point.objective.blocks, point.gradient.copy()


def floored_curvatures(point: LinearPoint) -> Array:
    """Each sample's curvatures, kept above zero so that a coordinate's step is finite."""
    loss = point.objective.samples.loss
    floor = min(1e-6 * loss.smoothness, point.fun / loss.margin_unit**2) + 1e-100
    return np.maximum(point.curvatures, floor)


class Descent:
    """Steps towards the minimisers of models, until several in a row gain nothing.

    Attributes
    ----------
    share
        How much of the last step was taken.
    fall
        By how much it lowered the objective.
    """

    def __init__(self, start: LinearPoint) -> None:
        self.point, self.share, self.fall = start, 1.0, math.inf
        self._steps, self._idle, self._least_error = 0, 0, math.inf
        self._milestone = math.inf, math.inf  # The objective and its error, some steps ago.
        self._is_crawling = False

    @property
    def is_stuck(self) -> bool:
        return self._is_crawling or self._idle >= 8 + self._steps // 3

    def _check_pace(self) -> None:
        """Where float64 hides a direction from the Hessian, steps can gain a little for ever."""
        objective = self.point.objective
        fun, error = self.point.fun, objective.certify(self.point).error
        earlier_fun, earlier_error = self._milestone
        self._is_crawling = fun > (1 - _LEAST_FALL) * earlier_fun and error > 0.9 * earlier_error
        self._milestone = fun, error

    def _search(self, origin: LinearPoint, trial: LinearPoint) -> tuple[LinearPoint, float]:
        point, share = search_segment(origin, trial, 0.0, trial.x)
        if 0 < share < 1 and origin.fun - point.fun > origin.objective.value_noise(origin):
            return settle(origin, trial, share)
        return point, share

    def step_towards(self, x: Array) -> LinearPoint:
        objective, before = self.point.objective, self.point
        trial = objective.at(x)
        trial.gradient  # noqa: B018  (it comes with the value, and most steps are taken whole)
        self.point, self.share = self._search(before, trial)
        self.point.gradient  # noqa: B018  (the driver estimates the error from it)
        self._steps += 1
        self.fall, self._idle = before.fun - self.point.fun, self._idle + 1
        if self.fall > noise(before.fun):
            self._idle = 0
        elif (error := objective.estimate_error(self.point) or 0.0) < 0.9 * self._least_error:
            self._idle, self._least_error = 0, error
        if self._steps % _STEPS_PER_CHECK == 0 and objective.is_smooth and objective.columns:
            self._check_pace()
        return self.point
