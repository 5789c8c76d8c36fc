"""The loss for shares of successes. Its formulas run inside kernels."""

import math
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.elementary import exp, exp_excess, log, log1p, log_excess
from proxel.compiler.jit import inlined
from proxel.losses.offset import WithOffset
from proxel.losses.scalar import ScalarLoss
from proxel.tolerances import EPS


@inlined
def _side(share: float, change: float, log_chance: float) -> float:
    """One of the divergence's two nonnegative terms, for the chance `share + change`."""
    is_near = abs(change) < 0.5 * share
    log_ratio = log1p(change / share) if is_near else log_chance - log(share)
    return share * exp_excess(log_ratio, 1.0)


@inlined
def _conjugate_side(share: float, change: float) -> float:
    if share > 0.0:
        return share * log_excess(change / share) + change * log(share)
    return change * (log(change) - 1.0)


@dataclass(frozen=True)
class Binomial(ScalarLoss):
    """The loss for shares of successes: half the binomial deviance of one trial.

    The prediction ``z`` is the log-odds of a success, and the targets are from 0 to 1. Pass each
    row's number of trials as its weight. For targets of 0 and 1 this is the `Logistic` loss.

    Examples
    --------
    Three of four trials succeed in one group, and one of four in the other.

    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> problem = LinearProblem(np.eye(2), [0.75, 0.25], losses.Binomial(), sample_weight=[4, 4])
    >>> np.exp(solve(problem).x).round(2).tolist()
    [3.0, 0.33]
    """

    smoothness = 0.25
    has_logit_link = True

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        if len(outside := np.flatnonzero((y < 0) | (y > 1))):
            raise ValueError(
                f"Binomial needs shares from 0 to 1; y is {y[outside[0]]:g} at index {outside[0]}. "
                "Divide the successes by the trials, and pass the trials as weights."
            )
        if not (weights @ y > 0 and weights @ (1 - y) > 0):
            raise ValueError("Binomial needs a success and a failure: otherwise no fit is finite.")
        return y.copy(), 1

    def absorb_offset(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[ScalarLoss, Array, Array]:
        return WithOffset.of(self, y, weights, offset)

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.array([math.log(weights @ y) - math.log(weights @ (1 - y))])

    def open_sides(self, y: Array) -> Array:
        return np.select([y == 0, y == 1], [-1.0, 1.0])[:, None]

    def no_optimum(self) -> str:
        return (
            "There is no finite optimum, because some rows have only successes or only failures, "
            "and the features tell them from the rest. The size of those coefficients is arbitrary."
        )

    def rounding_level(self, y: Array, weights: Array) -> float:
        inside = (y > 0) & (y < 1)
        return (100 * EPS) ** 2 * float(weights[inside] @ (y / (1 - y + EPS))[inside]) / 2

    def slope_range(self, y: Array) -> tuple[Array, Array]:
        return -y, 1 - y

    def value(self, y: float, margin: float) -> float:
        common = log1p(exp(-abs(margin)))
        of_success = max(-margin, 0.0) + common
        of_failure = max(margin, 0.0) + common
        if y == 0.0:
            return of_failure
        if y == 1.0:
            return of_success
        change = self.slope(y, margin)
        return _side(y, change, -of_success) + _side(1.0 - y, -change, -of_failure)

    def slope(self, y: float, margin: float) -> float:
        odds = exp(-abs(margin))
        rarer = odds / (1.0 + odds)
        return (1.0 - y) - rarer if margin > 0.0 else rarer - y

    def curvature(self, y: float, margin: float) -> float:
        odds = exp(-abs(margin))
        return odds / ((1.0 + odds) * (1.0 + odds))

    def conjugate(self, y: float, slope: float) -> float:
        slope = min(max(slope, -y), 1.0 - y)
        return _conjugate_side(y, slope) + _conjugate_side(1.0 - y, -slope)
