"""How far a linear model's objective can still fall by its unpenalised coefficients.

The measure is half the squared Newton decrement, `g' inverse(H) g / 2`, which no change of basis
alters. It is the fall of a quadratic model, so it counts only if the Newton step is *short*: no row
loses half of its curvature on the way. Then the slopes after the step are also feasible dual
variables, which shows that the optimum is finite.

A long step means that the loss flattens ahead. Either it falls for ever, or some outlying rows hide
a further fall. More Newton steps are then taken, until one of the two shows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.certificates.normal_equations import normal_equations
from proxel.certificates.recession import RecessionSearch
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.margins.row_source import RowBlock, RowSource
from proxel.tolerances import noise

# A step along an exponential tail moves its margins by one, and after this many they are rounding.
_MOST_STEPS = 40
_MOST_HALVINGS = 30
_MOST_RELEASES = 5  # Rounds in which coefficients that a bound blocks are left out of a step.
# As shares of the mean curvature: a row that a Hessian hardly sees, and one that it cannot see.
_FAINT = 1e-6
_INVISIBLE = 1e-20
_FIRM = 1e-3  # A correlation with the slopes whose sign no step from a settled point will change.
_NUDGE = 1e-100  # A derivative that any corner of a penalty withstands.


class Outlook(NamedTuple):
    """What lies ahead of a point.

    Attributes
    ----------
    fall
        By how much the objective can still fall; if that is more than was asked, at least so much.
    recession
        A direction along which it falls for ever, if one was found.
    is_finite
        Whether there is known to be no such direction.
    """

    fall: float
    recession: Array | None = None
    is_finite: bool = False


class NewtonProbe:
    """Newton's method on the coefficients that have an open end and feel no penalty at `start`."""

    def __init__(self, start: LinearPoint, source: RowSource, has_open_margins: bool) -> None:
        objective = start.objective
        self._start = start
        self._objective = objective
        self._source = source
        self._has_open_margins = has_open_margins
        curvatures = objective.null.mean_curvatures
        self._curvature = float(curvatures.max()) or objective.samples.loss.smoothness
        self._is_present = np.ones(objective.shape[1], bool)
        if objective.samples.loss.couples_classes:
            self._is_present = curvatures > _INVISIBLE * self._curvature
        self._can_fall, self._can_rise = open_ends(objective)
        self._places = self._movable_places(int(curvatures.argmax()))

    def _movable_places(self, reference_class: int) -> Array:
        objective = self._objective
        concave = objective.concave_gradient(self._start.x)
        is_flat = np.abs(objective.subgradient(self._start, concave)) <= noise(1.0) * np.abs(
            concave
        )
        is_blocked = self._is_blocked(self._start, 1.0) & self._is_blocked(self._start, -1.0)
        is_movable = (self._can_fall | self._can_rise) & is_flat & ~is_blocked
        is_movable = is_movable.reshape(objective.shape)
        is_movable[objective.design.all_variances == 0] = False
        if objective.columns and objective.columns.dependence:
            is_movable[objective.columns.dependence.dependent] = False
        if objective.samples.loss.couples_classes:  # A shift of all classes changes nothing.
            is_free = (self._can_fall & self._can_rise).reshape(objective.shape)
            is_movable[(is_movable & is_free).all(axis=1), reference_class] = False
        return np.flatnonzero(is_movable & self._is_present)

    def _is_blocked(self, point: LinearPoint, signs: Array | float) -> Array:
        """Whether a bound or a corner stops each coefficient from moving with its sign."""
        gradient = np.full(len(point.x), -_NUDGE) * signs
        return self._objective.subgradient(point, gradient) == 0

    def _is_pressed(self, point: LinearPoint) -> Array:
        """Whether the gradient holds each coefficient firmly against a bound."""
        objective = self._objective
        variances = objective.design.all_variances.repeat(objective.shape[1])
        is_firm = np.abs(point.loss_gradient) > _FIRM * np.sqrt(variances * point.slope_squares)
        return is_firm & self._is_blocked(point, -np.sign(point.loss_gradient))

    def look_ahead(self, enough: float) -> Outlook:
        """Stops early once the objective has fallen by more than `enough`."""
        point = self._start
        fall = 0.0
        for _ in range(_MOST_STEPS):
            fallen = self._start.fun - point.fun
            if fallen > enough:
                return Outlook(fallen)
            step, is_definite = self._newton_step(point)
            promised = -float(point.loss_gradient @ step) / 2
            fall = fallen + promised
            is_short, has_faint_rows = self._judge(point, step)
            is_clear = is_short and (is_definite or not has_faint_rows)
            if self._has_open_margins and not is_clear:
                recession = self._recession(point, step)
                if recession is not None:
                    return Outlook(fall, recession)
            share = self._feasible_share(point, step)
            if is_short and share == 1:
                return Outlook(fall, is_finite=True)
            if (lower := self._search(point, share * step)) is None:
                break
            point = lower
        return Outlook(fall)

    def _newton_step(self, point: LinearPoint) -> tuple[Array, bool]:
        """The step, and whether its Hessian was clearly definite."""
        weighting = partial(_hessian_factors, coefficients=point.coefficients)
        width = self._objective.shape[1]
        places = self._places[~self._is_pressed(point)[self._places]]
        step = np.zeros(len(point.x))
        is_definite = True
        for _ in range(_MOST_RELEASES):
            if not len(places):
                break
            system = normal_equations(self._source, weighting, places, width, self._curvature)
            step = -system.solve(point.loss_gradient)
            is_definite = system.is_definite
            is_blocked = self._is_blocked(point, np.sign(step)) & (step != 0)
            if not is_blocked.any():
                break
            step[is_blocked] = 0.0
            places = places[~is_blocked[places]]
        return step, is_definite

    def _judge(self, point: LinearPoint, step: Array) -> tuple[bool, bool]:
        """Whether the step is short, and whether some rows have almost no curvature."""
        if self._objective.samples.loss.is_quadratic:
            return True, False
        is_long, has_faint_rows = self._source.gather(
            _flattening,
            point.coefficients,
            step.reshape(self._objective.shape),
            self._curvature,
            self._is_present,
            join=np.logical_or,
        )
        return not is_long, bool(has_faint_rows)

    def _recession(self, point: LinearPoint, step: Array) -> Array | None:
        """Early on the step shows the direction, and far out the coefficients themselves do."""
        search = RecessionSearch(
            self._source, self._places, self._can_fall, self._can_rise, self._is_present
        )
        travelled = point.coefficients - self._objective.null.coefficients
        if self._objective.samples.loss.couples_classes:
            is_moved = np.isin(np.arange(len(step)), self._places).reshape(travelled.shape)
            is_reference = ~is_moved & self._is_present
            travelled = travelled - (travelled * is_reference).sum(axis=1, keepdims=True)
        for guess in step, travelled.ravel():
            if (direction := search.near(guess)) is not None:
                return direction
        return None

    def _feasible_share(self, point: LinearPoint, step: Array) -> float:
        """How much of the step can be taken before a coefficient meets a bound."""
        ahead = point.x + step
        allowed = self._objective.prox(ahead, 0.0)
        is_cut = (allowed != ahead) & (step != 0)
        return float(((allowed - point.x)[is_cut] / step[is_cut]).min(initial=1.0))

    def _search(self, point: LinearPoint, step: Array) -> LinearPoint | None:
        """A point along the step that is no higher, up to rounding."""
        for _ in range(_MOST_HALVINGS):
            # A hair beyond the step, a coefficient that meets its bound lands exactly on it.
            trial = self._objective.at(self._objective.prox(point.x + (1 + 1e-12) * step, 0.0))
            if trial.fun <= point.fun + noise(point.fun):
                return trial
            step = step / 2
        return None


def open_ends(objective: LinearObjective) -> tuple[Array, Array]:
    """For each entry of a point's `x`, whether it can fall, and whether it can rise, for ever."""
    can_fall = np.ones(objective.shape, bool).ravel()
    can_rise = can_fall.copy()
    below, above = objective.whole_penalty.open_ends()
    can_fall[objective.penalised] = below
    can_rise[objective.penalised] = above
    return can_fall, can_rise


def _curvatures(block: RowBlock, margins: Array) -> tuple[Array, Array]:
    """Each row's curvatures, and its slopes."""
    slopes = block.samples.evaluate(margins)[1]
    return block.samples.curvatures(margins, slopes), slopes


def _hessian_factors(block: RowBlock, coefficients: Array) -> Array:
    samples = block.samples
    if samples.loss.is_quadratic:
        return np.ones((block.design.n, samples.width))
    curvatures, slopes = _curvatures(block, block.margins(coefficients))
    return samples.row_loss.hessian_factors(samples.targets, slopes, curvatures)


def _flattening(
    block: RowBlock, coefficients: Array, step: Array, curvature: float, is_present: Array
) -> Array:
    """Whether the step halves the curvature of some row, and whether that of some row is faint."""
    margins = block.margins(coefficients)
    before = _curvatures(block, margins)[0]
    after = _curvatures(block, margins + block.design.multiply(step))[0]
    counts = (block.samples.weights > 0)[:, None] & is_present
    is_halved = (before > _INVISIBLE * curvature) & ~(after >= before / 2)
    is_faint = before < _FAINT * curvature
    return np.array([(is_halved & counts).any(), (is_faint & counts).any()])
