"""Losses for real targets. Their formulas run inside kernels."""

import math
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array, squared_norm
from proxel.checks import check_number
from proxel.losses.scalar import ScalarLoss


class ResidualLoss(ScalarLoss):
    """A function of `z - y`."""

    smoothness = 1.0
    clips_residuals = True

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        if not math.isfinite(squared_norm(y)):
            row = np.abs(y).argmax()
            raise ValueError(f"y is too large at index {row}: its squares overflow. Rescale it.")
        return y.copy(), 1

    def absorb_offset(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[ScalarLoss, Array, Array]:
        return self, (y.T - offset).T, weights

    def conjugate(self, y: float, slope: float) -> float:
        return slope * (0.5 * slope + y)


@dataclass(frozen=True)
class Squared(ResidualLoss):
    """The loss of least squares: ``(z - y)^2 / 2`` for a prediction ``z``.

    With the penalty ``L1(alpha)`` the objective is that of scikit-learn's ``Lasso(alpha)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> problem = LinearProblem(np.ones((3, 1)), [1.0, 2.0, 9.0], losses.Squared())
    >>> solve(problem).x.round(2).tolist()  # The mean of the targets.
    [4.0]
    """

    is_quadratic = True

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        origin = y[weights.argmax()]  # Keeps the mean of a constant exact.
        return np.array([origin + weights @ (y - origin)])

    def flows(self, y: Array, weights: Array, slopes: Array) -> Array:
        return weights @ slopes

    def rebalance(self, y: Array, slopes: Array, flows: Array) -> Array:
        return slopes - flows

    _has_array_formulas = True

    def value(self, y: float, margin: float) -> float:
        return 0.5 * (margin - y) * (margin - y)

    def slope(self, y: float, margin: float) -> float:
        return margin - y

    def curvature(self, y: float, margin: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Huber(ResidualLoss):
    """A loss for regression that limits the influence of outliers.

    For a residual ``r`` it is ``r^2 / 2`` up to ``|r| = delta``, and ``delta (|r| - delta / 2)``
    beyond that.

    Parameters
    ----------
    delta : float, default=1.0
        Where the loss turns from quadratic to linear, in the units of the targets. Unlike
        scikit-learn's ``HuberRegressor``, it estimates no scale.

    References
    ----------
    P. J. Huber, "Robust estimation of a location parameter", 1964.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> problem = LinearProblem(np.ones((3, 1)), [1.0, 1.0, 100.0], losses.Huber(delta=1.0))
    >>> solve(problem).x.round(2).tolist()  # The mean would be 34.
    [1.5]
    """

    delta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", check_number("delta", self.delta, positive=True))

    def flows(self, y: Array, weights: Array, slopes: Array) -> Array:
        return np.vstack([super().flows(y, weights, slopes), weights @ (self.delta - abs(slopes))])

    def rebalance(self, y: Array, slopes: Array, flows: Array) -> Array:
        """Slopes move in proportion to their room, since moving a clipped one costs first order."""
        excess, room = flows[0] - flows[1], flows[2]
        if not (np.abs(excess) < room).all():
            return super().rebalance(y, slopes, flows[:2])
        return slopes - excess / room * (self.delta - np.abs(slopes))

    def slope_range(self, y: Array) -> tuple[float, float]:
        return -self.delta, self.delta

    def value(self, y: float, margin: float) -> float:
        slope = self.slope(y, margin)
        return slope * (margin - y - 0.5 * slope)

    def slope(self, y: float, margin: float) -> float:
        return min(max(margin - y, -self.delta), self.delta)

    def curvature(self, y: float, margin: float) -> float:
        # A little of the secant's keeps a Newton step finite when few residuals are small.
        size = abs(margin - y)
        return 1.0 if size <= self.delta else 0.01 * self.delta / size

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        return min(max(dual + (margin - y - dual) / (1.0 + reach), -self.delta), self.delta)
