"""Checks that a user's loss or penalty is what the duality gap takes it for.

The gap is a proof only if both are convex and nonnegative, and if their slopes and any conjugate
match their values. That cannot be proven of a user's code, but a mistake usually shows. So each
formula is called, in Python, at some of the values that the certificate uses: the extreme ones and
evenly spaced quantiles between them.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from proxel.arrays import Array
from proxel.exports import is_proxels
from proxel.losses import ScalarLoss
from proxel.losses.offset import WithOffset
from proxel.losses.per_target import PerTarget
from proxel.margins.samples import Samples
from proxel.penalties.forms import Coordinatewise, Form

# The values are empirical. The tolerances are generous, since a right formula must never fail.
_QUANTILES = 12  # For each quantity by which the values are ranked.
_STEPS = -1.0, -0.03, -1e-3, 1e-3, 0.03, 1.0  # Long ones test convexity, and short ones the slope.
_RELATIVE_TOLERANCE = 1e-7  # The share of the terms compared that rounding may explain.
_NEARBY_TOLERANCE = 1e-12  # The same for the largest value nearby, in case those terms are zero.
_ABSOLUTE_TOLERANCE = 1e-14  # sqrt(1 + r^2) - 1 has the rounding of its 1, however small r is.


class Premises:
    """Each check raises a ValueError that names the faulty part.

    Attributes
    ----------
    parts
        The user's own loss and penalty. Proxel's need no check.
    """

    def __init__(self, samples: Samples, penalty: Form) -> None:
        # The user's formulas may lie inside Proxel's wrappers.
        loss = samples.loss
        self._targets = samples.targets
        if isinstance(loss, PerTarget):
            self._targets = loss.targets
            loss = loss.each
        self._offsets: Array | float = 0.0
        if isinstance(loss, WithOffset):
            self._targets, offsets = loss.given(self._targets)
            self._offsets = offsets.reshape(len(offsets), -1)
            loss = loss.each
        formula = penalty.formula if isinstance(penalty, Coordinatewise) else None
        self._loss = loss if isinstance(loss, ScalarLoss) and not is_proxels(type(loss)) else None
        self._penalty = formula if formula and not is_proxels(type(formula)) else None
        self.parts = [part for part in (self._loss, self._penalty) if part is not None]

    def check(self, w: Array, margins: Array, duals: Array) -> None:
        """Test the loss at some of these margins and dual variables, and the penalty at `w`."""
        if self._loss is not None:
            y = self._targets
            margins = margins + self._offsets
            scale = float(np.abs(y).mean() + np.abs(margins).mean())
            for i in _quantile_indices(y, margins, duals):
                faults = _loss_faults(self._loss, y.flat[i], margins.flat[i], duals.flat[i], scale)
                _raise_first(self._loss, faults)
        if self._penalty is not None:
            for at in np.append(w[_quantile_indices(w)], 0.0):
                radius = abs(at) or float(np.abs(w).max()) or 1.0
                slopes = self._penalty.slopes_at(at)
                _raise_first(
                    self._penalty, _faults(self._penalty.value_at, slopes, at, radius, "w")
                )

    def check_bound(self, fun: float, bound: float) -> None:
        """Test that the lower bound is not above the objective, which true premises rule out."""
        if self.parts and bound - fun > _RELATIVE_TOLERANCE * abs(bound):
            raise ValueError(
                f"{' or '.join(map(repr, self.parts))} is wrong: the objective is {fun:.6g}, below "
                f"its lower bound of {bound:.6g}. A loss and a penalty must be convex and "
                "nonnegative, and their slopes and any conjugate must match their values."
            )


def _quantile_indices(*arrays: Array) -> Array:
    """Return the flat indices at which any of the arrays has one of its evenly spaced quantiles."""
    ranks = np.linspace(0, arrays[0].size - 1, _QUANTILES).astype(int)
    return np.unique([np.argsort(each, axis=None)[ranks] for each in arrays])


def _raise_first(part: object, faults: Iterator[str]) -> None:
    fault = None
    # Python raises where the compiled formula gives inf or NaN, which is no fault.
    with contextlib.suppress(ArithmeticError, ValueError):
        fault = next(faults, None)
    if fault:
        raise ValueError(f"{part!r} cannot be certified: {fault}.")


def _faults(
    value: Callable[[float], float], slopes: tuple[float, ...], at: float, radius: float, name: str
) -> Iterator[str]:
    """Describe each point near `at` where a function is negative, or below a tangent at `at`.

    The points lie within `radius`, and `name` is what the messages call the argument.
    """
    values = {step * radius: value(at + step * radius) for step in (0.0, *_STEPS)}
    largest = max(abs(each) for each in values.values() if each < math.inf)
    tolerance = (
        _RELATIVE_TOLERANCE * abs(values[0.0]) + _NEARBY_TOLERANCE * largest + _ABSOLUTE_TOLERANCE
    )
    for step, there in values.items():
        if there < -tolerance:
            yield f"it is negative ({there:.6g} at {name} = {at + step:.6g}). Add its constant term"
    for step, there in values.items():
        tangent = values[0.0] + max(each * step for each in slopes)
        if there < tangent - _RELATIVE_TOLERANCE * abs(there) - tolerance:
            yield (
                f"its value at {name} = {at + step:.6g} is below its tangent at {at:.6g}, so it is "
                "not convex, or its slope is not the derivative of its value"
            )


def _loss_faults(
    loss: ScalarLoss, y: float, margin: float, dual: float, scale: float
) -> Iterator[str]:
    """Describe the `_faults` of a loss on one row, and then those of its own conjugate."""
    value = loss.value(y, margin)
    slope = loss.slope(y, margin)
    radius = abs(y) + abs(margin) or scale or 1.0
    yield from _faults(partial(loss.value, y), (slope,), margin, radius, f"y = {y:.6g}, margin")
    if type(loss).conjugate is ScalarLoss.conjugate:
        return
    # Fenchel's equality gives the conjugate at a slope, and the inherited bisection anywhere.
    for at, right in (slope, slope * margin - value), (dual, ScalarLoss.conjugate(loss, y, dual)):
        given = loss.conjugate(y, at)
        size = abs(at) * radius + value + abs(given)
        tolerance = _RELATIVE_TOLERANCE * size + _ABSOLUTE_TOLERANCE
        if given < math.inf and not abs(given - right) <= tolerance:
            yield (
                f"its conjugate is {given:.6g} at y = {y:.6g}, slope = {at:.6g}, where its value "
                f"and slope give {right:.6g}. Correct the conjugate, or leave it out"
            )
