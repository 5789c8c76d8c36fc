"""A line search for smooth objectives that works down to rounding level."""

import math
from typing import NamedTuple

from proxel.arrays import Array
from proxel.core.problem import Point


class _Sample(NamedTuple):
    share: float
    fun: float
    slope: float


def wolfe_search(origin: Point, direction: Array, slope: float) -> Point | None:
    """A point that meets the strong Wolfe conditions, or else the lowest one found, if any.

    Where rounding hides the change in value, the slopes decide, as in Hager and Zhang's search.
    """
    objective, hidden = origin.objective, origin.objective.value_noise(origin)
    low, high = _Sample(0.0, origin.fun, slope), None
    best, share = None, 1.0
    for _ in range(60):
        trial = objective.at(origin.x + share * direction)
        new = _Sample(share, math.inf, math.nan)
        if trial.is_finite:
            new = _Sample(
                share, trial.fun, float(objective.subgradient(trial, trial.gradient).dot(direction))
            )
        falls = new.fun <= min(origin.fun + 1e-4 * share * slope, low.fun)
        if (falls or new.fun <= origin.fun + hidden) and abs(new.slope) <= -0.9 * slope:
            return trial
        if falls and new.fun < origin.fun - hidden:
            best = trial
        if new.slope < 0 and (falls or new.fun <= low.fun + hidden):
            earlier, low = low, new
        else:
            high = new
        if high is None:
            guess = _minimiser(earlier, low, hidden)
            share = min(max(guess, 2 * share), 30 * share) if guess > share else 5 * share
            continue
        width = high.share - low.share
        if (
            width <= 1e-3 * high.share
            or -slope * high.share < 1e-3 * hidden < high.fun - low.fun < math.inf
        ):
            break
        guess = _minimiser(low, high, hidden)
        share = min(max(guess, low.share + 0.02 * width), high.share - 0.1 * width)
        if math.isnan(guess):
            share = low.share + 0.25 * width
    return best


def _minimiser(a: _Sample, b: _Sample, hidden: float) -> float:
    """Of the cubic through two samples, or of the parabola through their slopes; else NaN."""
    width = b.share - a.share
    if not math.isfinite(b.fun):
        return math.nan
    if abs(b.fun - a.fun) <= hidden:
        return a.share + width * a.slope / (a.slope - b.slope) if b.slope > a.slope else math.nan
    theta = a.slope + b.slope - 3 * (b.fun - a.fun) / width
    square = theta * theta - a.slope * b.slope
    if not 0 <= square < math.inf:
        return math.nan
    root = math.sqrt(square)
    divisor = b.slope - a.slope + 2 * root
    return b.share - width * (b.slope + root - theta) / divisor if divisor else math.nan
