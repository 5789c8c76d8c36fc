"""Losses of a single margin. All that solvers need follows from the value and the slope."""

import math
from abc import abstractmethod

import numpy as np
from scipy.optimize import brentq

from proxel.arrays import Array
from proxel.compiler.jit import each, summed
from proxel.losses.rows import RowLoss
from proxel.tolerances import EPS, TINY

# Beyond the corner of any usual hinge, but near enough for a logistic slope to show beside one.
_FAR_MARGIN = 30.0
_END_OF_LINE = 1e100


def target_rounding(y: Array, weights: Array) -> Array:
    """A mean can be fitted to its last digits, but a sum of many terms only to about a hundred."""
    return EPS * (100 * np.abs(y - weights @ y) + 4 * np.abs(y))


class ScalarLoss(RowLoss):
    """The base class for your own loss of a target ``y`` and one prediction, the ``margin``.

    Subclass it as a frozen dataclass whose fields are numbers. Define ``value(y, margin)``, its
    derivative ``slope(y, margin)``, and `smoothness`. The loss must be nonnegative. Numba compiles
    the methods, so they may use arithmetic, branches and ``math``.

    Two more methods are optional. ``conjugate(y, slope)`` makes certificates faster, and must
    return ``math.inf`` outside its domain. ``curvature(y, margin)`` gives Newton's method the
    second derivative, which otherwise comes from differences.

    Attributes
    ----------
    smoothness : float
        A bound on the second derivative in the margin.
    is_convex : bool
        Set it to False for a loss that is not convex. The certificate is then a residual.

    Examples
    --------
    This loss fits an expectile: it weighs errors on the two sides differently.

    >>> from dataclasses import dataclass
    >>> from proxel import LinearProblem, losses, solve
    >>> @dataclass(frozen=True)
    ... class Expectile(losses.ScalarLoss):
    ...     level: float
    ...     smoothness = 1.0
    ...
    ...     def value(self, y, margin):
    ...         return self.slope(y, margin) * (margin - y) / 2
    ...
    ...     def slope(self, y, margin):
    ...         return (self.level if margin < y else 1 - self.level) * (margin - y)
    >>> problem = LinearProblem([[1.0], [1.0]], [0.0, 10.0], Expectile(0.9))
    >>> solve(problem).x.round(2).tolist()
    [9.0]
    """

    _constants = ("smoothness",)

    @classmethod
    def _takes_arrays(cls) -> bool:
        """Only if the class itself says so, since a subclass may add formulas with branches."""
        return vars(cls).get("_has_array_formulas", False)

    @abstractmethod
    def value(self, y: float, margin: float) -> float:
        """The loss."""

    @abstractmethod
    def slope(self, y: float, margin: float) -> float:
        """Its derivative in the margin."""

    def curvature(self, y: float, margin: float) -> float:
        """The second derivative, or a positive stand-in for it; by default from differences."""
        nudge = 1e-6 * (abs(margin) + 1e-3)
        rate = (self.slope(y, margin + nudge) - self.slope(y, margin - nudge)) / (2.0 * nudge)
        return max(
            abs(rate),
            min(
                0.01 * abs(self.slope(y, margin)) / (abs(margin) + abs(y) + TINY),
                1e-3 * self.smoothness,
            ),
        )

    def conjugate(self, y: float, slope: float) -> float:
        """The convex conjugate; by default a bound from above, by bisection on the margin."""
        slope *= 1.0 - 1e-15  # Rounding must not push the steepest slope out of the domain.
        sign = 1.0 if self.slope(y, 0.0) < slope else -1.0
        near, far = 0.0, abs(y) + 1e-3
        while not sign * (self.slope(y, sign * far) - slope) >= 0.0:
            near, far = far, 2.0 * far
            if far > 1e150:
                return math.inf
        for _ in range(60):
            middle = 0.5 * (near + far)
            if sign * (self.slope(y, sign * middle) - slope) < 0.0:
                near = middle
            else:
                far = middle
        margin = sign * near
        return (
            slope * margin
            - self.value(y, margin)
            + abs(slope - self.slope(y, margin)) * (far - near)
        )

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        """The scalar form of `sample_ascent`."""
        return dual + (self.slope(y, margin) - dual) / (1.0 + reach * self.smoothness)

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        return y.copy(), 1

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        def mean_slope(margin: float) -> float:
            return float(
                weights @ self.mean_loss(y, weights, np.full((len(y), 1), margin))[1][:, 0]
            )

        reach = float(np.abs(y).max()) or 1.0
        for _ in range(60 * self.is_convex):
            if mean_slope(-reach) <= 0 <= mean_slope(reach):
                return np.array([brentq(mean_slope, -reach, reach, xtol=1e-17 * reach, disp=False)])
            reach *= 2
        return np.zeros(1)

    def rounding_level(self, y: Array, weights: Array) -> float:
        errors = target_rounding(y, weights)
        if self.needs_labels or self.mean_loss(y, weights, y[:, None].copy())[0]:
            return 0.0
        return self.mean_loss(y, weights, (y + errors)[:, None])[0]

    def open_sides(self, y: Array) -> Array:
        """From the slopes: a convex loss that still falls far out, and never rises beyond."""
        sides = np.zeros((len(y), 1))
        if not self.is_convex:
            return sides
        weights = np.full(len(y), 1 / len(y))
        for side in -1.0, 1.0:
            far = side * (_FAR_MARGIN + np.abs(y))[:, None]
            still_falls = side * self.mean_loss(y, weights, far)[1] < 0
            # A formula may overflow at the end of the line, and NaN counts as no rise.
            rises = side * self.mean_loss(y, weights, np.full_like(far, side * _END_OF_LINE))[1] > 0
            sides[still_falls & ~rises] = side
        return sides

    def evaluate_block(self, y: Array, weights: Array, margins: Array, slopes: Array) -> float:
        z = margins.flat
        out = slopes.flat
        total = 0.0
        for i in each(len(y)):
            target = y[i]
            margin = z[i]
            total += summed(weights[i] * self.value(target, margin))
            out[i] = self.slope(target, margin)
        return total

    def conjugate_block(self, y: Array, weights: Array, slopes: Array, scale: float) -> float:
        duals = slopes.flat
        total = 0.0
        for i in each(len(y)):
            total += summed(weights[i] * self.conjugate(y[i], scale * duals[i]))
        return total

    def curvature_block(self, y: Array, margins: Array, slopes: Array, out: Array) -> None:
        z = margins.flat
        curvatures = out.flat
        for i in each(len(y)):
            curvatures[i] = self.curvature(y[i], z[i])

    def sample_slopes(self, y: float, margins: Array, out: Array) -> None:
        out[0] = self.slope(y, margins[0])

    def sample_ascent(
        self, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        out[0] = self.ascend(y, margins[0], dual[0], reach)
