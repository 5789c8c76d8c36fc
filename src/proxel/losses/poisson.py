"""The loss for counts. Its formulas run inside kernels."""

import math
from dataclasses import dataclass, field

from proxel.arrays import Array
from proxel.compiler.elementary import exp, log, log1p
from proxel.compiler.jit import where
from proxel.losses.log_link import LogLinkLoss, check_targets
from proxel.tolerances import EPS, HUGE, TINY

_SERIES = tuple(1 / math.factorial(k) for k in range(9, 1, -1))


@dataclass(frozen=True)
class Poisson(LogLinkLoss):
    """The loss for counts: half the Poisson deviance, ``exp(z) - y + y (log(y) - z)``.

    The prediction ``z`` is the logarithm of the mean. The targets must be at least 0, and need not
    be integers. For counts over unequal exposures, pass the logarithm of the exposure as the
    problem's ``offset``.

    Examples
    --------
    Twelve events in four years are a rate of three a year.

    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> events, years = [2, 10], [1.0, 3.0]
    >>> problem = LinearProblem(np.ones((2, 1)), events, losses.Poisson(), offset=np.log(years))
    >>> np.exp(solve(problem).x).round(2).tolist()
    [3.0]
    """

    scale: float = field(default=1.0, init=False, repr=False)

    _has_array_formulas = True

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        check_targets("Poisson", y, weights, 1)
        return y.copy(), 1

    def _degree(self) -> float:
        return 1.0

    def rounding_level(self, y: Array, weights: Array) -> float:
        return self.scale * (100 * EPS) ** 2 * float(weights @ y) / 2

    def slope_range(self, y: Array) -> tuple[Array, float]:
        return -self.scale * y, math.inf

    def value(self, y: float, margin: float) -> float:
        excess, series = margin - log(y), 0.0
        for coefficient in _SERIES:  # Near the target the plain formula would cancel.
            series = series * excess + coefficient
        plain = exp(min(margin, 700.0)) - y - y * excess + HUGE * max(margin - 700.0, 0.0)
        is_near = (abs(excess) < 0.05) & (y > 0.0)
        return self.scale * where(is_near, y * excess * excess * series, plain)

    def slope(self, y: float, margin: float) -> float:
        return self.curvature(y, margin) - self.scale * y

    def curvature(self, y: float, margin: float) -> float:
        return self.scale * exp(min(margin, 700.0))

    def conjugate(self, y: float, slope: float) -> float:
        change = max(slope / self.scale, -y)
        count = where(y > 0.0, y, 1.0)
        of_count = (y + change) * log1p(change / count) + change * (log(count) - 1.0)
        return self.scale * where(y > 0.0, of_count, change * (log(change) - 1.0))

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        # Newton's method on the logarithm of the new mean, from above the root, where it is safe.
        mean = max(dual + self.scale * y, 0.0)
        level = min(margin + reach * mean, max(margin, log(mean / self.scale + TINY)))
        level = min(level, log((abs(margin) + reach * mean + 600.0) / (reach * self.scale + TINY)))
        for _ in range(30):
            pushed = reach * self.curvature(y, level)
            step = (level - margin + pushed - reach * mean) / (1.0 + pushed)
            level -= step
            if not abs(step) > 1e-8:
                break
        return self.slope(y, level)
