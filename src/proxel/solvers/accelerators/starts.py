"""Where an inner solver starts on a subproblem."""

import math

from proxel.arrays import Array
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.margins.point import MarginPoint
from proxel.solvers.line_search.backtracking import RELAXATION, backtrack, estimate_smoothness
from proxel.tolerances import TINY


class CompositeStart:
    """The proximal gradient step of (3.14), (4.19) and Algorithm 7, of length `1 / (L + kappa)`.

    `L` is the inner solver's, and is searched for if that has none.
    """

    def __init__(self, run: InnerRun, start: Point) -> None:
        self._run = run
        self._start = start
        self._smoothness = 0.0

    def __call__(self, w: Point, kappa: float, centre: Array) -> Point:
        if w.objective.is_smooth or not w.is_finite:
            return w
        if constants := self._run.constants():
            return w.objective.model_step(w, constants.L, kappa, centre)
        guess = RELAXATION * self._smoothness or estimate_smoothness(self._start)
        z, self._smoothness = backtrack(w, guess, kappa, centre)
        return z


def extrapolated(before: Point, x: Point, y: Array) -> Point:
    """`y`, which lies on the line through two points, moved into the penalty's domain.

    A linear model knows its margins there without a pass. Outside the domain of `f` this is `x`.
    """
    objective, step = x.objective, x.x - before.x
    if not math.isfinite(objective.penalty_value(y)):
        point = objective.prox_point(y, TINY)
    elif isinstance(before, MarginPoint) and isinstance(x, MarginPoint) and step @ step > 0:
        point = x.towards(before, float((x.x - y) @ step / (step @ step)))
        return point if math.isfinite(point.value) else x
    else:
        point = objective.at(y)
    return point if point.is_finite else x
