"""What a solve may ask about a function's derivatives, and the answers if it has a gradient."""

import math
from collections.abc import Callable

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.composite import CompositePoint

_NEARBY = 1e5  # A noise holds where the value differs by at most so many times that noise.


class Derivatives:
    """A gradient that is taken at its word.

    Attributes
    ----------
    is_costly
        Whether a gradient costs many values.
    """

    is_costly = False
    _noise_at = 0.0, 0.0  # A value, and the noise that was measured there.
    stall_advice = (
        "Check the gradient with proxel.check_gradient. If it is right, the function is not "
        "smooth here or rounding puts tol out of reach."
    )

    def __init__(self, gradient: Callable[[Array], Array], lower: Array, upper: Array) -> None:
        self._gradient = gradient
        self.lower = lower
        self.upper = upper

    def gradient(self, point: CompositePoint) -> Array:
        return self._gradient(point.x)

    def partial(self, point: CompositePoint, j: int) -> float:
        return float(point.gradient[j])

    def probe_length(self, precision: float) -> float:
        """The share of a variable's size over which `change` shows the curvature best."""
        return 8 * math.sqrt(precision)

    def change(self, point: CompositePoint, moved: CompositePoint) -> Array:
        """By how much the gradient changes on the way from `point` to one nearby."""
        return moved.gradient - point.gradient

    def noise(self, point: CompositePoint) -> float:
        """What it has learnt about the noise in the values near `point`."""
        value, noise = self._noise_at
        return noise if abs(point.value - value) <= _NEARBY * noise else 0.0

    def learn_noise(self, point: CompositePoint, noise: float) -> None:
        self._noise_at = point.value, noise

    def sharpen(self, point: CompositePoint) -> bool:
        """Replace the gradient at `point` by a better one, if there is one to be had."""
        return False

    def errors(self, point: CompositePoint) -> Array | None:
        """An estimate from above of each partial derivative's error. It may sharpen them first."""
        return None

    def known_curvatures(self) -> Array | None:
        """The diagonal of the Hessian, roughly, if it costs nothing."""
        return None

    def curvature(self, point: CompositePoint, j: int, step: float) -> float:
        """Along one variable, from steps that grow from `step` until its derivative changes.

        If it never does, this is the curvature at which a Newton step would be the longest tried.
        """
        x = point.x
        slope = float(point.gradient[j])
        found = math.nan
        size = abs(float(x[j]))
        step = max(step, 1e3 * point.objective.precision * size)
        for _ in range(8):
            moved = x.copy()
            moved[j] = np.clip(x[j] - math.copysign(step, slope), self.lower[j], self.upper[j])
            length = abs(float(moved[j] - x[j]))
            change = abs(self.partial(point.objective.at(moved), j) - slope)
            if not (length and math.isfinite(change)):
                break
            found = max(change, 1e-4 * abs(slope)) / length
            if change > 1e-4 * abs(slope) or length < step / 2 or step > 1e3 * max(size, 1.0):
                break
            step *= 1e3
        return found
