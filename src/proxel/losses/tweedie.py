"""The losses of a variance that is a power of the mean. Their formulas run inside kernels.

With `rise = 2 - power`, `fall = power - 1` and `t = z - log(y)`, half the deviance is

    y^rise * (exp_excess(t, rise) + exp_excess(-t, fall)).

Both terms are convex if neither rate is negative, which is so for powers from 1 to 2.
"""

import math
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from proxel.arrays import Array
from proxel.compiler.elementary import exp, exp_excess, log, log1p, log_excess
from proxel.compiler.jit import inlined
from proxel.losses.log_link import MOST_EXPONENT, LogLinkLoss, check_targets
from proxel.losses.offset import WithOffset
from proxel.losses.scalar import ScalarLoss
from proxel.tolerances import HUGE


@inlined
def _origin(y: float) -> float:
    """The margin from which `t` is measured."""
    return log(y) if y > 0.0 else 0.0


@inlined
def _growth(exponent: float) -> float:
    return exp(min(exponent, MOST_EXPONENT))


@inlined
def _terms(y: float, margin: float, power: float) -> tuple[float, float, float]:
    """`size`, `up` and `down`, such that the slope is `size * (up - down)`."""
    origin = _origin(y)
    size, t = _growth((2.0 - power) * origin), margin - origin
    down = _growth((power - 1.0) * -t)
    return size, _growth((2.0 - power) * t), down if y > 0.0 else y * down


@inlined
def _split_conjugate(slope: float, own: float, other: float) -> float:
    """The conjugate of `exp_excess(t, own) + exp_excess(-t, other)`, at a `slope` of at least 0.

    Any split of the slope between the terms gives a bound from above, by their own conjugates. The
    best gives the second `exp(x) - 1`, where `other * log(slope + exp(x)) + own * x` is zero. That
    is convex and rises, so Newton's method is safe from above.
    """
    if own == 0.0:
        return log_excess(-slope)
    if other == 0.0:
        return log_excess(slope)
    if own == other:  # At the power 1.5 the equation is a quadratic in `exp(x)`.
        root = math.sqrt(slope * slope + 4.0) if slope < 1e150 else slope
        share = max(-(slope + slope * (slope / (root + 2.0))) / (slope + root), -1.0)
        return (log_excess(slope + share) + log_excess(share)) / own
    x, share = max(-other / own * log(max(slope, 1.0)), -600.0), 0.0
    for _ in range(50):
        share = x + exp_excess(x, 1.0)
        rate = own + other * (1.0 + share) / (1.0 + share + slope)
        step = (other * log1p(slope + share) + own * x) / rate
        if abs(step) < 1e-5 or x <= -600.0:
            share -= (1.0 + share) * step * (1.0 - 0.5 * step)
            break
        x = max(x - step, -600.0)
    share = max(share, -1.0)
    return log_excess(slope + share) / own + log_excess(share) / other


@dataclass(frozen=True)
class Tweedie(LogLinkLoss):
    """Half the Tweedie deviance, for a variance in proportion to ``mean ** power``.

    For the mean ``m = exp(z)`` and the power ``p`` it is::

        m^(2 - p) / (2 - p) - y m^(1 - p) / (1 - p) + max(y, 0)^(2 - p) / ((1 - p) (2 - p))

    Its limits at the powers 1 and 2 are the Poisson and Gamma losses. A power between them suits
    amounts that are often exactly zero, such as the yearly claims of an insurance policy.

    Parameters
    ----------
    power : float, default=1.5
        From 1 to 2 the loss is convex, and has a duality gap. With any other power it is not, and
        the certificate is a residual, which shows only that the solution is stationary. Targets
        must be at least 0 if the power is above 0, and above 0 if it is 2 or more.

    References
    ----------
    B. Jorgensen, "Exponential dispersion models", 1987.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> problem = LinearProblem(np.ones((4, 1)), [0.0, 0.0, 0.0, 10.0], losses.Tweedie(1.5))
    >>> np.exp(solve(problem).x).round(2).tolist()  # The mean of the targets.
    [2.5]
    """

    power: float = 1.5
    scale: float = field(default=1.0, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.power, Real) and math.isfinite(self.power)):
            raise ValueError(f"power must be a finite number; got {self.power!r}.")
        object.__setattr__(self, "power", float(self.power))
        if not 1 <= self.power <= 2:
            object.__setattr__(self, "is_convex", False)

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        check_targets(f"Tweedie with the power {self.power:g}", y, weights, self.power)
        return y.copy(), 1

    def _degree(self) -> float | None:
        return 2 - self.power if self.power < 2 else None

    def slope_range(self, y: Array) -> tuple[Array, float]:
        least = -self.scale * y if self.power == 1 else np.where(y > 0, -math.inf, 0.0)
        return least, self.scale if self.power == 2 else math.inf

    def value(self, y: float, margin: float) -> float:
        rise = 2.0 - self.power
        fall = self.power - 1.0
        t = margin - _origin(y)
        size, up, down = _terms(y, margin, self.power)
        if y > 0.0:
            value = size * (exp_excess(t, rise) + exp_excess(-t, fall))
        elif y == 0.0:
            value = up * (1.0 / rise)
        else:  # At the power 0 the deviance is the squared error, for these targets too.
            value = up * (1.0 / rise) + down * (1.0 / fall) + (rise == 2.0) * 0.5 * y * y
        is_beyond = rise * t > MOST_EXPONENT or (y != 0.0 and fall * -t > MOST_EXPONENT)
        return HUGE if is_beyond else min(self.scale * value, HUGE)

    def slope(self, y: float, margin: float) -> float:
        size, up, down = _terms(y, margin, self.power)
        return min(max(self.scale * size * (up - down), -HUGE), HUGE)

    def curvature(self, y: float, margin: float) -> float:
        size, up, down = _terms(y, margin, self.power)
        exact = (2.0 - self.power) * up + (self.power - 1.0) * down
        # Where that can be negative, its expected value stands in, as in Fisher's scoring.
        return min(self.scale * size * (exact if 1.0 <= self.power <= 2.0 else up), HUGE)

    def conjugate(self, y: float, slope: float) -> float:
        rise = 2.0 - self.power
        fall = self.power - 1.0
        origin = _origin(y)
        if rise < 0.0 or fall < 0.0:
            return math.inf
        if y == 0.0:
            rate = max(slope / self.scale, 0.0)
            return self.scale * rate * (log(rate) - 1.0) / rise
        size = self.scale * _growth(rise * origin)
        own, other = (rise, fall) if slope > 0.0 else (fall, rise)
        return size * _split_conjugate(abs(slope) / size, own, other) + slope * origin


@dataclass(frozen=True)
class TweedieOfMean(ScalarLoss):
    """The same deviance with the identity link: the margin is the mean, which must be positive.

    It is convex only for powers up to 1, and then its minimum may be at the edge of its domain. So
    no power is given a duality gap.
    """

    logged: Tweedie
    smoothness = 1.0
    is_convex = False
    has_bounded_curvature = False

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        return self.logged.encode(y, weights)

    def absorb_offset(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[ScalarLoss, Array, Array]:
        return WithOffset.of(self, y, weights, offset)

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.array([weights @ y])

    def rounding_level(self, y: Array, weights: Array) -> float:
        return self.logged.rounding_level(y, weights)

    def value(self, y: float, margin: float) -> float:
        return self.logged.value(y, log(margin)) if margin > 0.0 else math.inf

    def slope(self, y: float, margin: float) -> float:
        return (margin - y) * self.curvature(y, margin) if margin > 0.0 else -HUGE

    def curvature(self, y: float, margin: float) -> float:
        return _growth(-self.logged.power * log(margin)) if margin > 0.0 else HUGE
