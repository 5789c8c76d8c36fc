"""What the start of a constrained solve shows about its scales, and how to leave a bad one."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array, norm
from proxel.problems.constraints.objective import ConstrainedPoint
from proxel.problems.function.composite import OutsideDomain

_DOUBT = 100.0  # A plain guess stands unless a measurement differs from it by this factor.
_UNEVEN = 1e3  # Slopes that differ by this factor suggest that the variables' units differ.
_MOST_GAUGED = 50  # Variables whose curvatures are worth a few calls each.


class Scales(NamedTuple):
    """For the variable divided by its units.

    Attributes
    ----------
    length
        How far the solve is likely to move.
    curvature
        That of the objective, or what would stop its fall within that length.
    norms
        How fast each row changes.
    measured
        The curvature of the objective along one direction, or zero if it showed none.
    """

    length: float
    curvature: float
    norms: Array
    measured: float


def first_scales(start: ConstrainedPoint, units: Array) -> Scales:
    excess = np.abs(start.rows.excess)
    gradients = start.rows.row_norms(units)
    size = norm(start.x / units)
    slope = norm(start.gradient * units)
    distances = (excess / gradients)[(gradients > 0) & (excess > 0)]
    distance = float(distances.max(initial=0.0))
    length = max(size, 1.0)
    measured = _curvature(start, units, 0.01 * (min(max(size, distance), length) or length))
    newton_length = slope / measured if measured else 0.0
    if 0 < (longest := max(size, distance, newton_length)) < 1 / _DOUBT:
        length = longest
    elif not size:  # The nearest row counts, since a gradient near zero makes its row look far.
        least = float(distances.min()) if len(distances) else math.inf
        least = min(least, newton_length or math.inf)
        if _DOUBT < least < math.inf:
            length = least
    norms = np.fmax(gradients, _secants(start, units, 0.1 * length))
    norms = np.maximum(norms, 0.1 * excess / length)
    norms = np.where((norms > 0) & np.isfinite(norms), norms, 1.0)
    return Scales(length, max(slope / length, measured / _DOUBT) or 1.0, norms, measured)


def curvatures_at_zero(start: ConstrainedPoint) -> Array | None:
    """The objective's, one for each variable, if the start cannot show the units that it hints at.

    Weights in the wrong units hold a solve up for long, so a call for each variable is well spent.
    """
    slopes = np.abs(start.gradient)
    if start.x.all() or len(slopes) > _MOST_GAUGED or not slopes.all():
        return None
    if slopes.max() < _UNEVEN * slopes.min():
        return None
    steps = 1e-3 * slopes.min() / slopes
    derivatives = start.objective.derivatives
    return np.array([derivatives.curvature(start, j, step) for j, step in enumerate(steps)])


def _curvature(point: ConstrainedPoint, units: Array, length: float) -> float:
    """Of the objective, towards its own minimum or else towards the constraints. 0 if unknown."""
    objective = point.objective
    if point.stencils:
        steps, _, _, found = np.array(point.stencils).T
        is_clear = found * steps**2 > _DOUBT * objective.derivatives.noise(point)
        found = np.where(is_clear, found, 0.0)
        return max(float(np.median(found * units**2)), 0.0)
    pull = point.gradient if point.gradient.any() else point.rows.pull_back(point.rows.excess)
    if not pull.any():
        pull = np.ones(len(units))
    direction = pull * units / norm(pull * units)
    moved = objective.at(_within_bounds(point, point.x - length * direction * units))
    step = moved.x - point.x
    if not (step.any() and moved.is_finite):
        return 0.0
    return max(float(step.dot(moved.gradient - point.gradient)) / norm(step / units) ** 2, 0.0)


def _secants(point: ConstrainedPoint, units: Array, length: float) -> Array:
    """How fast the rows change over a fair move, since a gradient may vanish at the start."""
    signs = np.where(point.gradient > 0, -1.0, 1.0)
    move = signs * np.random.default_rng(0).uniform(0.5, 1, len(units))
    moved = _within_bounds(point, point.x + length / norm(move) * move * units)
    rises = np.abs(point.objective.at(moved).rows.values - point.rows.values)
    return np.where(np.isfinite(rises), rises, 0.0) / length


def _within_bounds(point: ConstrainedPoint, x: Array) -> Array:
    return np.clip(x, *point.objective.constraints.bounds)


def has_flat_violation(point: ConstrainedPoint) -> bool:
    """Whether a violated row has no gradient to say which way its limit lies."""
    if not point.violation:
        return False
    is_violated = point.rows.excess != 0
    return not point.rows.row_norms(np.ones(len(point.x)))[is_violated].all()


def nudged(point: ConstrainedPoint) -> ConstrainedPoint | None:
    """A point nearby at which a violated row is clearly less so, if one can be found.

    At a saddle or a peak of the violation no gradient leads away, and at a point of symmetry none
    leaves the plane of symmetry. An irregular move does both.
    """
    excess = np.abs(point.rows.excess)
    is_violated = excess > point.row_rounding
    if not is_violated.any():
        return None
    moves = _directions(len(point.x))
    for reach in 10.0 ** np.arange(-12, 13):  # A variable at zero may have any units.
        worst = 0.0
        for move in moves:
            x = _within_bounds(point, point.x + reach * move)
            shares = np.abs(point.objective.at(x).rows.excess[is_violated]) / excess[is_violated]
            if not np.isfinite(shares).all():
                continue
            if shares.min() < 0.99:
                with contextlib.suppress(OutsideDomain):
                    return point.objective.entered(x)
            worst = max(worst, shares.min())
        if worst > _DOUBT:  # The moves have outgrown the problem.
            break
    return None


def _directions(size: int) -> Array:
    """Rows of irregular lengths. Any two variables move both with and against each other."""
    digits = np.arange(size) >> np.arange(size.bit_length() + 1)[:, None] & 1
    moves = (1 - 2 * digits) * np.random.default_rng(0).uniform(0.5, 1, digits.shape)
    return np.vstack([moves, -moves])
