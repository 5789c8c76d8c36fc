"""The quadratic program of one step, solved by the augmented Lagrangian method on the model alone.

For a step `d` from `x`, it minimises `gradient . d + d . B d / 2 + h(x + d)`, within the limits of
the linearised rows. The rows, the bounds and the l1 term are each replaced by their Moreau
envelope, whose curvature is known exactly. Semismooth Newton steps minimise the result, and the
multipliers are then updated (Hermans, Themelis and Patrinos, "QPALM: a proximal augmented
Lagrangian method for nonconvex quadratic programs"). None of this calls the user's functions.
"""

from typing import NamedTuple

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.runtime.clock import check_time
from proxel.solvers.constrained.systems import Hessian

# The weights of the envelopes, as multiples of the curvature of `B`. Light ones find the active set
# in few Newton steps. The largest leaves `B` six of its digits in their sum.
_FIRST_WEIGHT = 1e2
_LARGEST_WEIGHT = 1e10
_WEIGHT_GROWTH = 30.0
_ACCURACY = 1e-7  # The violation that may remain, as a share of the step.
_MOST_UPDATES = 15  # Of the multipliers.
_MOST_NEWTON_STEPS = 50  # For each update.
_MOST_TRIALS = 40  # Of a line search.
_FLAT = 1e-3  # It ends once the slope has fallen to this share.


class Terms(NamedTuple):
    """Functions of one number each: `l1 |u - kink|` for `lower <= u <= upper`.

    The rows come first, and then the variables. No multiplier exceeds its `cap`. A row that would
    need more may pass its limits, so the program always has a solution.
    """

    lower: Array
    upper: Array
    l1: Array
    kink: Array
    cap: Array

    def multipliers(self, u: Array, weight: float) -> tuple[Array, Array]:
        """The slopes of the envelopes, and on which of their linear pieces each is.

        The pieces are numbered as the slope rises: 0 at the kink, 1 beyond it, 2 at the upper limit
        and 3 past it at the cap, and the negatives on the lower side. The even ones are curved.
        """
        of_l1 = np.minimum(np.maximum(weight * (u - self.kink), -self.l1), self.l1)
        pieces = np.where(np.abs(of_l1) < self.l1, 0, np.where(of_l1 < 0, -1, 1))
        above = weight * (u - self.upper)
        below = weight * (u - self.lower)
        pieces[below <= of_l1] = -2
        pieces[(above >= of_l1) | (self.lower == self.upper)] = 2
        slopes = np.minimum(np.maximum(of_l1, above), below)
        pieces[slopes > self.cap] = 3
        pieces[slopes < -self.cap] = -3
        return np.minimum(np.maximum(slopes, -self.cap), self.cap), pieces


class Solution(NamedTuple):
    """`multipliers` and `pieces` are those of `Terms`."""

    step: Array
    multipliers: Array
    pieces: Array


class Program:
    def __init__(self, gradient: Array, hessian: Hessian, jacobian: Matrix) -> None:
        self._gradient = gradient
        self._hessian = hessian
        self._jacobian = jacobian
        self._rows = jacobian.shape[0]

    def solve(self, terms: Terms, multipliers: Array, curvature: float) -> Solution:
        """From a guess of the multipliers. `curvature` is typical of `B`."""
        step = np.zeros(len(self._gradient))
        weight = _FIRST_WEIGHT * curvature
        for _ in range(_MOST_UPDATES):
            found = self._minimise(terms, step, multipliers / weight, weight)
            violation = np.abs(found.multipliers - multipliers).max() / weight
            step, multipliers, _ = found
            if not violation > _ACCURACY * np.abs(step).max():
                break
            weight = min(_WEIGHT_GROWTH * weight, _LARGEST_WEIGHT * curvature)
        return found

    def _image(self, step: Array) -> Array:
        return np.concatenate([self._jacobian @ step, step])

    def _minimise(self, terms: Terms, step: Array, shifts: Array, weight: float) -> Solution:
        count = self._rows
        u = self._image(step) + shifts
        slopes, pieces = terms.multipliers(u, weight)
        for _ in range(_MOST_NEWTON_STEPS):
            check_time(len(u) * len(step))
            smooth = self._gradient + self._hessian.times(step)
            gradient = smooth + slopes[:count] @ self._jacobian + slopes[count:]
            is_curved = pieces % 2 == 0
            rows = self._jacobian[np.flatnonzero(is_curved[:count])]
            direction = -self._hessian.solve(weight * is_curved[count:], rows, weight, gradient)
            first_slope = float(gradient @ direction)
            if not first_slope < 0:
                break
            image = self._image(direction)
            before = pieces
            line = _Line(terms, weight, u, image, float(smooth @ direction), first_slope)
            share = line.minimiser(float(direction @ self._hessian.times(direction)))
            step = step + share * direction
            u = u + share * image
            slopes, pieces = terms.multipliers(u, weight)
            if np.array_equal(pieces, before):  # The step was exact.
                break
        return Solution(step, slopes, pieces)


class _Line(NamedTuple):
    """A piecewise quadratic along a Newton step, on which the terms move from `u` by `image`."""

    terms: Terms
    weight: float
    u: Array
    image: Array
    smooth_slope: float
    first_slope: float

    def minimiser(self, smooth_curvature: float) -> float:
        """By Newton's method on the slope, within a bracket."""
        low = 0.0
        high = np.inf
        share = 1.0
        for _ in range(_MOST_TRIALS):
            slopes, pieces = self.terms.multipliers(self.u + share * self.image, self.weight)
            slope = self.smooth_slope + share * smooth_curvature + slopes @ self.image
            if abs(slope) <= -_FLAT * self.first_slope:
                break
            if slope < 0:
                low = share
            else:
                high = share
            curved = self.image[pieces % 2 == 0]
            share -= slope / (smooth_curvature + self.weight * (curved @ curved))
            if not low < share < high:
                share = (low + min(high, 3 * low + 1)) / 2
        return share
