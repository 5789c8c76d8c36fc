"""Losses for two classes. Their formulas run inside kernels."""

import math
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.elementary import exp, log, log1p
from proxel.compiler.jit import where
from proxel.losses.offset import WithOffset
from proxel.losses.scalar import ScalarLoss


def _class_totals(y: Array, values: Array) -> tuple[float, float]:
    """The sums of `values` over the negative class and over the positive one."""
    return float(values @ (1 - y)) / 2, float(values @ (1 + y)) / 2


class _BinaryLoss(ScalarLoss):
    """Targets are -1 and 1, or 0 and 1. A slope has the sign of `-y`."""

    needs_labels = True
    _steepest = 1.0

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        positive = y == 1
        is_label = positive | (y == (-1 if y.min() < 0 else 0))
        if not is_label.all():
            row = int(is_label.argmin())
            raise ValueError(
                f"{type(self).__name__} needs labels -1 and 1, or 0 and 1; "
                f"y is {y[row]:g} at index {row}."
            )
        signs = 2.0 * positive - 1.0
        if not all(_class_totals(signs, weights)):
            raise ValueError("y has only one class with a positive weight; two are needed.")
        return signs, 1

    def absorb_offset(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[ScalarLoss, Array, Array]:
        return WithOffset.of(self, y, weights, offset)

    def slope_range(self, y: Array) -> tuple[Array, Array]:
        return np.where(y > 0, -self._steepest, 0.0), np.where(y > 0, 0.0, self._steepest)


@dataclass(frozen=True)
class Logistic(_BinaryLoss):
    """The loss of logistic regression: ``log(1 + exp(-y z))`` for a prediction ``z``.

    The labels are -1 and 1, or 0 and 1. The prediction is the log-odds of the label 1.

    Examples
    --------
    Three of four equal rows have the label 1, so the fitted odds are 3.

    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, solve
    >>> result = solve(LinearProblem(np.ones((4, 1)), [1, 1, 1, 0], losses.Logistic()))
    >>> np.exp(result.x).round(2).tolist()
    [3.0]
    """

    smoothness = 0.25
    _has_array_formulas = True
    attains_zero = False

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        negative, positive = _class_totals(y, weights)
        return np.array([math.log(positive) - math.log(negative)])

    def open_sides(self, y: Array) -> Array:
        return y[:, None]

    def separation(self, y: Array, margins: Array, has_intercept: bool) -> float:
        return float((y * margins[:, 0]).min() > 0)

    def value(self, y: float, margin: float) -> float:
        return max(-y * margin, 0.0) + log1p(exp(-abs(margin)))

    def slope(self, y: float, margin: float) -> float:
        odds = exp(-abs(margin))
        return -y * where(y * margin > 0, odds, 1.0) / (1.0 + odds)

    def curvature(self, y: float, margin: float) -> float:
        odds = exp(-abs(margin))
        return odds / ((1.0 + odds) * (1.0 + odds))

    def conjugate(self, y: float, slope: float) -> float:
        wrong = min(abs(slope), 1.0)
        return wrong * log(wrong) + (1.0 - wrong) * log1p(-wrong)

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        # The largest curvature between the two slopes gives a sure ascent without a logarithm.
        target = self.slope(y, margin)
        old, new = abs(dual), abs(target)
        nearest = min(max(min(old, new), 0.5), max(old, new))
        return dual + (target - dual) / (1.0 + reach * nearest * (1.0 - nearest))


@dataclass(frozen=True)
class SquaredHinge(_BinaryLoss):
    """The smooth loss of a support vector machine: ``max(0, 1 - y z)^2`` for a prediction ``z``.

    The labels are -1 and 1, or 0 and 1. It is the default loss of `LinearSVC`.

    Examples
    --------
    >>> from proxel import LinearProblem, losses, penalties, solve
    >>> problem = LinearProblem([[-1.0], [1.0]], [-1, 1], losses.SquaredHinge(), penalties.L2(2.0))
    >>> solve(problem).x.round(2).tolist()
    [0.5]
    """

    smoothness = 2.0
    _has_array_formulas = True
    _steepest = math.inf

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.array([weights @ y])

    def value(self, y: float, margin: float) -> float:
        shortfall = 1.0 - y * margin
        return where(shortfall < 0, 0.0, shortfall * shortfall)

    def slope(self, y: float, margin: float) -> float:
        return -2.0 * y * max(1.0 - y * margin, 0.0)

    def curvature(self, y: float, margin: float) -> float:
        return where(y * margin < 1.0, 2.0, 0.0)

    def conjugate(self, y: float, slope: float) -> float:
        return slope * (0.25 * slope + y)

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        size = -y * dual
        return -y * max(size + (1.0 - y * margin - 0.5 * size) / (0.5 + reach), 0.0)


@dataclass(frozen=True)
class Hinge(_BinaryLoss):
    """The loss of a support vector machine: ``max(0, 1 - y z)`` for a prediction ``z``.

    The labels are -1 and 1, or 0 and 1. The loss is not smooth, so it needs a convex penalty, and
    solvers that need a gradient refuse it.

    References
    ----------
    C. Cortes and V. Vapnik, "Support-vector networks", 1995.

    Examples
    --------
    >>> from proxel import LinearProblem, losses, penalties, solve
    >>> problem = LinearProblem([[-2.0], [2.0]], [-1, 1], losses.Hinge(), penalties.L2(1.0))
    >>> solve(problem).x.round(2).tolist()
    [0.5]
    """

    smoothness = 1.0
    is_smooth = False
    _has_array_formulas = True

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.array([np.sign(weights @ y)])

    def value(self, y: float, margin: float) -> float:
        shortfall = 1.0 - y * margin
        return where(shortfall < 0, 0.0, shortfall)

    def slope(self, y: float, margin: float) -> float:
        return where(y * margin < 1.0, -y, 0.0)

    def conjugate(self, y: float, slope: float) -> float:
        return slope * y

    def ascend(self, y: float, margin: float, dual: float, reach: float) -> float:
        size = -y * dual + (1.0 - y * margin) / (reach + 1e-200)
        return -y * min(max(size, 0.0), 1.0)


@dataclass(frozen=True)
class Sigmoid(_BinaryLoss):
    """A bounded loss for two classes: ``1 - tanh(y z)`` for a prediction ``z``.

    The labels are -1 and 1, or 0 and 1. A wrong label costs at most 2, however far it is from the
    boundary. The loss is not convex, so a solve certifies a stationary point and has no gap.

    References
    ----------
    J. Liang and R. D. C. Monteiro, "An average curvature accelerated composite gradient method for
    nonconvex smooth composite optimization problems".

    Examples
    --------
    >>> from proxel import LinearProblem, losses, penalties, solve
    >>> problem = LinearProblem([[-1.0], [1.0]], [-1, 1], losses.Sigmoid(), penalties.L2(1.0))
    >>> result = solve(problem)
    >>> result.x.round(2).tolist(), result.gap
    ([0.66], None)
    """

    smoothness = 4 * math.sqrt(3) / 9
    is_convex = False
    _has_array_formulas = True

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        return np.zeros(1)  # The infimum lies at infinity, where every slope is zero.

    def open_sides(self, y: Array) -> Array:
        return y[:, None]

    def value(self, y: float, margin: float) -> float:
        odds = exp(-2.0 * abs(margin))
        return 2.0 * where(y * margin > 0, odds, 1.0) / (1.0 + odds)

    def slope(self, y: float, margin: float) -> float:
        odds = exp(-2.0 * abs(margin))
        return -4.0 * y * odds / ((1.0 + odds) * (1.0 + odds))

    def curvature(self, y: float, margin: float) -> float:
        return abs(self.slope(y, margin)) * max(2.0 - 2.0 * self.value(y, margin), 0.3)
