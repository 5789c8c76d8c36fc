"""A line search for smooth objectives that works down to rounding level."""

import math
from typing import NamedTuple

from proxel.arrays import Array
from proxel.core.problem import Point
from proxel.solvers.line_search.rays import Ray

# Trials between two others, while none has shown a fall. More would only chase noise.
_MOST_ZOOMS = 10
# Empirical factors by which a step that was too short grows. More would often land on a plateau.
_FIRST_GROWTH = 5
_MOST_GROWTH = 30


class _Sample(NamedTuple):
    share: float
    fun: float
    slope: float


def wolfe_search(origin: Point, direction: Array, slope: float) -> Point | None:
    return search_along(Ray(origin, direction, slope), 0.9)


def search_along(ray: Ray, flatness: float, *, by_values: bool = False) -> Point | None:
    """A point that meets the strong Wolfe conditions, or else the lowest one found, if any.

    Where rounding hides the change in value, the slopes decide, as in Hager and Zhang's search.
    Elsewhere, `by_values` takes the slopes from a parabola and so needs no gradients.
    """
    origin, slope = ray.origin, ray.first_slope
    hidden = origin.objective.value_noise(origin)
    low, high = _Sample(0.0, origin.fun, slope), None
    best = None
    share = 1.0
    blind = 0
    zooms = 0
    for count in range(60):
        trial, new = ray.at(share), _Sample(share, math.inf, math.nan)
        if by_values and max(abs(trial.fun - origin.fun), -share * slope) > hidden:
            new = _Sample(share, trial.fun, 2 * (trial.fun - origin.fun) / share - slope)
            flatness = max(flatness, 0.9 * (count > 1))
        elif by_values and (blind := blind + 1) > 2:
            break
        elif trial.is_finite:
            new = _Sample(share, trial.fun, ray.slope(trial))
        falls = new.fun <= min(origin.fun + 1e-4 * share * slope, low.fun)
        if (falls or new.fun <= origin.fun + hidden) and (
            abs(new.slope) <= -flatness * slope or (new.slope < 0 and share >= ray.longest)
        ):
            return trial
        if falls and new.fun < origin.fun - hidden:
            best = trial
        if new.slope < 0 and (falls or new.fun <= low.fun + hidden):
            earlier, low = low, new
        elif by_values and best and new.slope < 0:
            break
        else:
            high = new
        if high is None:
            guess = _minimiser(earlier, low, hidden)
            if not guess > share:
                # The slope is not flattening, so the strides grow, unless a trial costs little.
                guess = _FIRST_GROWTH * share * (1 if by_values else 2**count)
            share = min(max(guess, 2 * share), _MOST_GROWTH * share, ray.longest)
            continue
        width = high.share - low.share
        if low.share and best is None:
            zooms += 1
        if (
            zooms > _MOST_ZOOMS
            or width <= 1e-3 * high.share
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
