"""A quadratic model near a point, from changes in the gradient along conjugate directions."""

import math

import numpy as np

from proxel.arrays import Array, all_finite
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.derivatives import Derivatives


class MeasuredModel:
    """Conjugate gradients on the Hessian, for a function with a separable penalty.

    Attributes
    ----------
    pairs
        Mutually conjugate steps, each with the change in the gradient that it causes.
    step
        The minimiser of the model within their span.
    promise
        By how much the model falls over that step.
    is_open
        Whether the step ends at the size of a variable, with the model still falling.
    slopes
        The model's gradient after it, in the variables that are free to move.
    probes
        The points at which it has measured.
    """

    def __init__(
        self,
        point: CompositePoint,
        slopes: Array,
        derivatives: Derivatives,
        sizes: Array,
        precision: float,
        *,
        is_central: bool,
    ) -> None:
        """`sizes` says how far each variable may sensibly move, and is zero if it is held.
        `precision` is the relative error of the function.

        Central probes go to both sides of `point`, which doubles their cost.
        """
        self._is_central = is_central
        self._probe_length = derivatives.probe_length(precision)
        self._point = point
        self._derivatives = derivatives
        self._sizes = sizes
        self._is_free = sizes > 0
        self.pairs: list[tuple[Array, Array]] = []
        self.probes: list[CompositePoint] = []
        self.step = np.zeros(len(slopes))
        self.promise = 0.0
        self.is_open = False
        self.slopes = slopes * self._is_free

    def length(self, step: Array) -> float:
        """The largest move of a variable, as a share of its size."""
        return float(np.max(np.abs(step[self._is_free]) / self._sizes[self._is_free], initial=0.0))

    def is_blurred(self, spread: float) -> bool:
        """Whether a curvature is so small that the error of one-sided probes may be all of it.

        `spread` is the curvature of the stiffest variable, times its squared size.
        """
        blur = spread * (30 * self._probe_length) ** 2
        return any(step.dot(change) < blur * self.length(step) ** 2 for step, change in self.pairs)

    def extend(self, direction: Array) -> bool:
        """Measure what is new in one more direction. Returns whether more can follow."""
        direction = direction * self._is_free
        for step, change in self.pairs:
            direction -= step * (change.dot(direction) / change.dot(step))
        length = self.length(direction)
        if not 0 < length < math.inf:
            return False
        step, change = self._probe(direction * (self._probe_length / length))
        if not (step.any() and all_finite(change)):
            return False
        slope = float(self.slopes.dot(step))
        curvature = float(step.dot(change))
        longest = 1 / self.length(step)
        if not curvature * longest > abs(slope):  # The model has no minimum within the sizes.
            self.step -= math.copysign(longest, slope) * step
            self.promise += (abs(slope) - curvature * longest / 2) * longest
            self.is_open = True
            return False
        self.pairs.append((step, change))
        self.step -= slope / curvature * step
        self.promise += slope * (slope / curvature) / 2
        self.slopes = self.slopes - slope / curvature * change * self._is_free
        return True

    def _probe(self, step: Array) -> tuple[Array, Array]:
        """The step that bounds and rounding leave, and the change in the gradient over it."""
        point = self._point
        separable = point.objective.separable
        assert separable
        moved = point.objective.at(separable.clip(point.x + step))
        self.probes.append(moved)
        step = moved.x - point.x
        change = self._derivatives.change(point, moved)
        if self._is_central:
            behind = point.objective.at(separable.clip(point.x - step))
            self.probes.append(behind)
            step = moved.x - behind.x
            change -= self._derivatives.change(point, behind)
        if separable.has_l2:
            change += separable.l2 * step
        # A bound may have bent the step away from conjugacy.
        for earlier, its_change in self.pairs:
            share = its_change.dot(step) / its_change.dot(earlier)
            step -= share * earlier
            change -= share * its_change
        return step, change
