"""The derivatives of a function that has no gradient of its own."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.differences import FIXED, Differences, Stencil
from proxel.problems.function.noise import is_single_precision, measure_noise
from proxel.tolerances import TINY

_CLEAR = 1e4  # Forward differences serve while each variable gains so many times the noise.
_STEEP_FALL = 1e-5  # After the value has fallen to this share, its noise is measured anew.
_MOST_MEASUREMENTS = 4  # Of the noise. What keeps growing is not noise.


class Differenced(Derivatives):
    """Forward differences while they suffice, and second-order ones from then on.

    Each second-order difference fits its step to the function, and leaves the curvature from
    which later steps follow. So the first gradient is of second order.
    """

    is_costly = True
    stall_advice = "Finite differences limit the accuracy: pass jac, or raise tol."

    def __init__(self, differences: Differences, *, may_go_forward: bool) -> None:
        self._differences = differences
        self.lower = differences.lower
        self.upper = differences.upper
        self._curvatures = np.zeros(len(self.lower))  # At which each step would be ideal.
        self._sizes = np.zeros(len(self.lower))  # Of the variables, when that was measured.
        self._terms = self._leverage = self._measured = 0.0
        self._reviewed = 0.0  # The size of the value when `_terms` was last set.
        self._first_rounding = 0.0  # A gain below it needs no step, however small the noise gets.
        self._last_value, self._measurements = math.inf, 0
        self._fine_for, self._wait = 0 if may_go_forward else math.inf, 1

    def noise(self, point: CompositePoint) -> float:
        """A value near zero is likely to be a difference of larger terms."""
        size = abs(point.value) + self._leverage + self._terms
        return max(self._differences.precision * size, self._measured, TINY)

    def _begin(self, point: CompositePoint) -> None:
        differences, x = self._differences, point.x
        if is_single_precision(differences, x, point.value):
            point.objective.precision = differences.precision = float(np.finfo(np.float32).eps)
        self._terms = min(abs(point.value), 1.0) or 1.0
        self._reviewed = self._terms
        self._first_rounding = differences.precision * self._terms
        steps = differences.precision ** (1 / 3) * np.where(x == 0, 1.0, np.abs(x))
        self._curvatures = self._bend(point) / steps / steps

    def _review_terms(self, point: CompositePoint) -> None:
        """A sum of squares has no terms that cancel, so its noise falls with its value."""
        self._reviewed = abs(point.value)
        measured = measure_noise(self._differences, point.x, self._steps(point))
        if measured:
            self._terms = min(self._terms, measured / self._differences.precision)

    def _bend(self, point: CompositePoint) -> float:
        """The second difference of an ideal step."""
        return self.noise(point) / self._differences.precision ** (1 / 3)

    def _steps(self, point: CompositePoint) -> Array:
        return np.sqrt(self._bend(point) / self._curvatures)

    def _fit(self, point: CompositePoint, j: int) -> Stencil:
        bend, x = self._bend(point), point.x
        step = math.sqrt(bend / self._curvatures[j])
        stencil, ideal = self._differences.fitted(x, point.value, j, step, self.noise(point))
        self._curvatures[j], self._sizes[j] = max(bend / ideal / ideal, TINY), abs(x[j]) + ideal
        return stencil

    def gradient(self, point: CompositePoint) -> Array:
        if not self._terms:
            self._begin(point)
        elif abs(point.value) < _STEEP_FALL * self._reviewed:
            self._review_terms(point)
        noise, count = self.noise(point), len(point.x)
        fall, self._last_value = abs(self._last_value - point.value), point.value
        self._fine_for -= 1
        gradient = None
        if self._fine_for < 0 and _CLEAR * count * noise < fall < math.inf:
            gradient = self._forward(point, noise)
        if gradient is None or (gradient / self._curvatures) @ gradient < 100 * count * noise:
            gradient = self._second_order(point)
        leverage = float(np.abs(gradient * point.x).max())
        self._leverage = leverage if math.isfinite(leverage) else self._leverage
        return gradient

    def _forward(self, point: CompositePoint, noise: float) -> Array:
        x = point.x
        value = point.value
        differences = self._differences
        sizes, root = np.abs(x), math.sqrt(differences.precision)
        steps = np.maximum(2 * np.sqrt(noise / self._curvatures), 0.03 * root * sizes)
        steps = np.minimum(steps, math.sqrt(root) * np.maximum(sizes, self._sizes))
        steps[x + steps > self.upper] *= -1
        gradient = np.array(
            [differences.secant(x, value, j, step)[1] for j, step in enumerate(steps.tolist())]
        )
        for j in np.flatnonzero(~np.isfinite(gradient)).tolist():
            gradient[j] = self._fit(point, j).slope
        return gradient

    def _second_order(self, point: CompositePoint) -> Array:
        point.stencils = [self._fit(point, j) for j in range(len(point.x))]
        return np.array([stencil.slope for stencil in point.stencils])

    def partial(self, point: CompositePoint, j: int) -> float:
        step = float(self._steps(point)[j])
        return self._differences.stencil(point.x, point.value, j, step).slope

    def probe_length(self, precision: float) -> float:
        return 2 * math.cbrt(precision)

    def change(self, point: CompositePoint, moved: CompositePoint) -> Array:
        """Forward differences with the same steps at both points have the same error."""
        assert point.stencils
        change = np.zeros(len(point.x))
        for j, stencil in enumerate(point.stencils):
            if stencil is FIXED:
                continue
            for offset in stencil.step, stencil.other:
                secant = self._differences.secant(moved.x, moved.value, j, offset)[1]
                if math.isfinite(secant):
                    change[j] = secant - stencil.slope - stencil.curvature * offset / 2
                    break
        return change

    def sharpen(self, point: CompositePoint) -> bool:
        if point.stencils is None:
            self._fine_for, self._wait = max(self._fine_for, self._wait), 2 * self._wait
        elif self._measurements < _MOST_MEASUREMENTS:
            measured = measure_noise(self._differences, point.x, self._steps(point))
            if measured < 4 * self.noise(point):
                return False
            self._measured, self._measurements = measured, self._measurements + 1
        else:
            return False
        point.replace_gradient(self._second_order(point))
        return True

    def errors(self, point: CompositePoint) -> Array:
        if point.stencils is None:
            point.replace_gradient(self._second_order(point))
        assert point.stencils
        if point.defects is None:
            each = enumerate(point.stencils)
            point.defects = np.array(
                [self._differences.defect(point.x, point.value, j, stencil) for j, stencil in each]
            )
        amplifications = np.array([stencil.amplification for stencil in point.stencils])
        return 3 * point.defects[:, 1] + self.noise(point) * amplifications

    def known_curvatures(self) -> Array:
        return self._curvatures

    def curvature(self, point: CompositePoint, j: int, step: float) -> float:
        return float(self._curvatures[j])

    def doubt(self, point: CompositePoint, slopes: Array, variation: float) -> str | None:
        """Why `point` is not stationary as far as differences can tell, or None if it is.

        `slopes` is its least subgradient, and `variation` by how much the function has fallen.
        """
        errors, noise = self.errors(point), self.noise(point)
        assert point.stencils and point.defects is not None  # noqa: PT018
        steps, _, _, curvatures = np.array(point.stencils).T
        bends = np.abs(curvatures) * np.where(np.isfinite(steps), steps, 0.0) ** 2
        if np.any((point.defects[:, 0] < -bends / 2 - 30 * noise) & (curvatures > 0)):
            return "The function has a kink here."
        gains = (np.maximum(np.abs(slopes) - errors, 0.0) / self._curvatures) * np.abs(slopes)
        if not np.all(gains <= 20 * max(noise, self._first_rounding)):
            return "They show a slope that no step could follow."
        variation = max(variation, float(np.max(curvatures * point.x * point.x)) / 2)
        if self.is_swamped(point, variation) or noise > 1e-4 * variation:
            return "The noise in the function, or a large constant in it, hides how it varies."
        return None

    def is_swamped(self, point: CompositePoint, variation: float) -> bool:
        """Whether a constant part of the value has taken over a quarter of its digits."""
        return abs(point.value) * self._differences.precision**0.25 > variation
