"""The Hessian of a function at its minimum, measured in a basis that makes it the identity.

Differences along the variables lose the flat directions of an ill-conditioned Hessian in the
rounding of the steep ones. So each round measures the Hessian in the basis that the last one has
found, with steps that all raise the function by the same small amount. That depends on no units.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.differences import Differences
from proxel.problems.function.noise import is_single_precision, measure_noise
from proxel.problems.function.oracle import Oracle

_MOST_ROUNDS = 5
_FIRM_CURVATURE = 0.05  # The least eigenvalue that is as accurate as the measured entries.
_LEAST_RISE = 1e3  # Times the noise. A smaller rise has fewer than three digits.
_MOST_TRIALS = 40  # Of lengths for one step.
# A move by so many times a variable's size that changes nothing shows that it has no effect. An
# estimate that is zero but for rounding needs all of this.
_FAR = 1e20
# Variables that must move together by so many times their own steps cannot be told apart. Much
# further out, their rounding would pass for a curvature.
_FLATTEST = 1e8
_MOST_GROWTH = 100.0  # Of a step, from one trial to the next.
# The shares of a rise that are quadratic: the least that shows a curvature, and nearly all. A share
# above `2 - _ALL_QUADRATIC` is that of a kink.
_LEAST_SHARE = 0.02
_ALL_QUADRATIC = 0.98
_INVOLVED = 1e-3  # A variable with a smaller part in a flat direction is there by rounding.
_NEAR_MINIMUM = 1e-3  # A Newton step that gains less than this share of `f` only polishes `x`.


class Information(NamedTuple):
    """What the curvature shows about each variable.

    Attributes
    ----------
    covariance
        The inverse Hessian, on the directions in which the function curves upwards.
    is_on_edge
        Which variables have no room on one side.
    is_unidentified
        Which take part in a direction without such curvature.
    newton_step
        To the minimum, in standard errors.
    """

    covariance: Array
    is_on_edge: Array
    is_unidentified: Array
    newton_step: Array


class _Probe(NamedTuple):
    """A step, and the values and any gradients at its two ends."""

    step: Array
    values: tuple[float, float]
    gradients: tuple[Array | None, Array | None]


class _Direction(NamedTuple):
    """Two probes, the part of the rise that is quadratic, and its share. Both are zero if none."""

    whole: _Probe
    half: _Probe
    rise: float
    share: float

    @property
    def slope(self) -> float:
        """The change over the whole step, to first order."""
        changes = ((each.values[0] - each.values[1]) / 2 for each in (self.whole, self.half))
        return _extrapolated(next(changes), next(changes), 1)


def _extrapolated(whole: Any, half: Any, power: int) -> Any:
    """Richardson's rule: the term of this power in the step, without the one two powers above."""
    return (2 ** (power + 2) * half - whole) / 3


class Curvature:
    def __init__(self, oracle: Oracle, x: Array, lower: Array, upper: Array) -> None:
        self._oracle = oracle
        self._lower = lower
        self._upper = upper
        self._x = x
        self._sizes = np.where(x == 0, 1.0, np.abs(x))
        self._reach = _FAR * self._sizes
        self._value = self._value_at(x)
        if not math.isfinite(self._value):
            raise ValueError("The function is not finite at x, or x is outside the bounds.")
        differences = Differences(self._value_at, lower, upper, float(np.finfo(oracle.dtype).eps))
        if is_single_precision(differences, x, self._value):
            differences.precision = float(np.finfo(np.float32).eps)
        precision = float(differences.precision)
        measured = measure_noise(differences, x, precision**0.7 * self._sizes)
        self._noise = max(measured, precision * abs(self._value))
        # Noise and the terms beyond the second then spoil about as many digits as each other.
        size = max(abs(self._value), 1e8 * self._noise)
        self._rise = math.sqrt(self._noise * size)
        self._shortest = precision**0.7

    def _evaluate(self, x: Array) -> tuple[float, Array | None]:
        if np.any((x < self._lower) | (x > self._upper)):
            return math.inf, None
        if self._oracle.is_joint:
            return self._oracle.value_and_gradient(x)
        return self._oracle.value(x), None

    def _value_at(self, x: Array) -> float:
        return self._evaluate(x)[0]

    def _probe(self, step: Array) -> _Probe:
        step = (self._x + step) - self._x  # As it is after rounding.
        ahead = self._evaluate(self._x + step)
        behind = self._evaluate(self._x - step)
        return _Probe(step, (ahead[0], behind[0]), (ahead[1], behind[1]))

    def _rise_of(self, probe: _Probe) -> float:
        rise = sum(probe.values) / 2 - self._value
        return rise if math.isfinite(rise) else math.inf

    def _with_rise(self, step: Array, goal: float) -> _Probe:
        """A probe along `step` that raises the function by about `goal`, if any does."""
        power = 0.5
        has_grown = False
        for _ in range(_MOST_TRIALS):
            probe = self._probe(step)
            rise = abs(self._rise_of(probe))
            length = float(np.abs(step / self._sizes).max())
            is_long = rise > 4 * goal and length > self._shortest
            is_short = bool(rise < goal / 4 and np.all(np.abs(step) < self._reach))
            if not (is_long or is_short):
                break
            if is_long and has_grown:  # In a curved valley the rise goes with the fourth power.
                power = 0.25
            has_grown = is_short
            factor = np.divide(goal, rise + self._noise) ** power
            step = step * np.clip(factor, 1 / _MOST_GROWTH, _MOST_GROWTH)
        return probe

    def _fitted(self, step: Array) -> _Direction:
        # At an exact zero no rounding shows, and any small rise will do.
        goal = self._rise or 1e-6 * abs(self._rise_of(self._probe(step)))
        while True:
            whole = self._with_rise(step, goal)
            half = self._probe(whole.step / 2)
            rise = self._rise_of(whole)
            quadratic = _extrapolated(rise, self._rise_of(half), 2)
            share = quadratic / rise if 0 < rise < math.inf else 0.0
            is_curved = _LEAST_SHARE < share < 2 - _ALL_QUADRATIC
            if is_curved and quadratic > _LEAST_RISE * self._noise:
                return _Direction(whole, half, quadratic, share)
            goal /= 30
            if not (rise > 0 and goal > _LEAST_RISE * self._noise > 0):
                return _Direction(whole, half, 0.0, 0.0)
            step = whole.step

    def _gradient_change(self, probe: _Probe) -> Array:
        ahead, behind = probe.gradients
        if ahead is None or behind is None:
            ahead = self._oracle.gradient(self._x + probe.step)
            behind = self._oracle.gradient(self._x - probe.step)
        return (ahead - behind) / 2

    def _hessian(self, directions: list[_Direction], steps: Array) -> Array:
        """In the basis of `steps`, which are the rows."""
        if self._oracle.has_gradient:
            changes = [
                _extrapolated(
                    self._gradient_change(each.whole), self._gradient_change(each.half), 1
                )
                for each in directions
            ]
            products = np.array(changes) @ steps.T
            return (products + products.T) / 2
        hessian = np.diag([2 * each.rise for each in directions])
        for i, j in itertools.combinations(range(len(steps)), 2):
            mixed = self._mixed(steps[i], steps[j])
            if min(directions[i].share, directions[j].share) < _ALL_QUADRATIC:
                mixed = _extrapolated(mixed, self._mixed(steps[i] / 2, steps[j] / 2), 2)
            hessian[i, j] = hessian[j, i] = mixed
        return hessian

    def _mixed(self, first: Array, second: Array) -> float:
        together = self._rise_of(self._probe((first + second) / 2))
        apart = self._rise_of(self._probe((first - second) / 2))
        return 2 * (together - apart)

    def information(self) -> Information:
        first = [self._fitted(1e-4 * step) for step in np.diag(self._sizes)]
        is_flat = np.array([not each.rise for each in first])
        is_on_edge = is_flat & [self._is_blocked(j, each.whole) for j, each in enumerate(first)]
        is_unidentified = is_flat & ~is_on_edge
        lengths = np.array([np.abs(each.whole.step).max() for each in first])
        self._reach = np.where(is_flat, math.inf, _FLATTEST * lengths)
        given = self._x
        covariance, newton_step, flat_steps = self._inverted([each for each in first if each.rise])
        newton_step += self._x - given  # `_polish` has taken a part of it.
        for step in flat_steps:
            parts = np.where(is_flat, 0.0, np.abs(step) / lengths)
            is_unidentified |= parts > _INVOLVED * parts.max()
        errors = np.sqrt(covariance.diagonal())
        in_errors = np.divide(newton_step, errors, out=np.zeros(len(errors)), where=errors > 0)
        return Information(covariance, is_on_edge, is_unidentified, in_errors)

    def _inverted(self, directions: list[_Direction]) -> tuple[Array, Array, list[Array]]:
        """The inverse Hessian in their span, the Newton step, and the steps that prove flat."""
        flat_steps: list[Array] = []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not directions:
                break
            steps = np.array([each.whole.step for each in directions])
            hessian = self._hessian(directions, steps)
            if not np.isfinite(hessian).all():
                raise ValueError("The function or its gradient is not finite near x.")
            scales = np.sqrt([2 * each.rise for each in directions])
            curvatures, vectors = np.linalg.eigh(hessian / scales / scales[:, None])
            basis = vectors.T / scales @ steps
            slopes = vectors.T / scales @ [each.slope for each in directions]
            is_firm = curvatures > _FIRM_CURVATURE
            inverse = basis[is_firm].T / curvatures[is_firm]
            newton_step = -inverse @ slopes[is_firm]
            if is_firm.all() or not rounds_left:
                return inverse @ basis[is_firm], newton_step, flat_steps + list(basis[~is_firm])
            self._polish(newton_step)
            lengths = np.sqrt(2 * np.mean(scales**2) / np.maximum(np.abs(curvatures), 1e-6))
            fitted = [self._fitted(step) for step in basis * lengths[:, None]]
            flat_steps += [each.whole.step for each in fitted if not each.rise]
            directions = [each for each in fitted if each.rise]
        size = len(self._x)
        return np.zeros((size, size)), np.zeros(size), flat_steps

    def _is_blocked(self, j: int, probe: _Probe) -> bool:
        """Whether the steps in a variable ended at a bound, or at the edge of the domain."""
        room = min(self._x[j] - self._lower[j], self._upper[j] - self._x[j])
        return bool(room < _MOST_GROWTH * abs(probe.step[j]) or self._rise_of(probe) == math.inf)

    def _polish(self, step: Array) -> None:
        """A slope that is left bends a curved valley's floor, and would hide that it is flat."""
        value = self._value_at(self._x + step)
        if 0 <= self._value - value <= _NEAR_MINIMUM * abs(self._value) + self._rise:
            self._x = self._x + step
            self._value = value
