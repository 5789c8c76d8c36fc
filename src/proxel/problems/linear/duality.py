"""The duality gap of a penalised linear model.

For slopes `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i).
"""

from typing import TYPE_CHECKING

import numpy as np

from proxel.core.arrays import EPS, Array, noise
from proxel.core.problem import Certificate
from proxel.matrices import Design
from proxel.penalties.forms import Form
from proxel.problems.linear.free_columns import orthogonalise
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.samples import Samples
from proxel.problems.linear.stationarity import SEPARABLE

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective


_MOST_FREE = 1000  # Unpenalised coefficients, whose Hessian every certificate factorises.


def has_dual(penalty: Form, design: Design, samples: Samples) -> bool:
    """Whether the penalty covers enough coefficients for a convex problem's dual to be of use."""
    below, above = penalty.open_ends()
    if not np.ndim(below | above):
        return not (below or above)
    free = int(np.count_nonzero(below | above))
    return free <= _MOST_FREE and free < min(design.d, design.n - 1) * samples.width


class DualityGap:
    """Certifies a point against the best lower bound that any point has given so far."""

    def __init__(self, objective: "LinearObjective") -> None:
        self._objective = objective
        self._lower_bound = 0.0  # Losses and penalties are nonnegative.
        self._open_ends = objective.penalty.open_ends()
        self._has_free = bool(np.any(self._open_ends[0] | self._open_ends[1]))

    def certify(self, point: LinearPoint) -> Certificate:
        if not point.is_bounded:
            point.is_bounded = True
            # A bound that is expected to be below zero is not worth a pass.
            if point.duals is not None or self._lower_bound or self._guess(point) < point.fun:
                duals = (self._orthogonal_duals if self._has_free else self._feasible_duals)(point)
                bound = self._bound(*duals) if duals else 0.0
                self._lower_bound = max(self._lower_bound, bound)  # A NaN bound is passed over.
        rounding = 2 * noise(point.fun) + noise(point.margin_size) / 2
        gap = max(point.fun - self._lower_bound, 0.0) + rounding
        separated = self._has_free and self._separation(point)
        return Certificate(
            error=0.0 if separated else self._relative(gap, point),
            no_optimum=SEPARABLE.format(which="the classes") if separated else None,
            name="relative duality gap",
            gap=gap,
            is_negligible=gap <= noise(self._objective.null.value),
        )

    def estimate(self, point: LinearPoint) -> float | None:
        if point.is_bounded:
            return self._relative(point.fun - self._lower_bound, point)
        if point.duals is not None or not point.has_gradient:
            return None
        return self._relative(min(point.fun - self._lower_bound, self._guess(point)), point)

    def _guess(self, point: LinearPoint) -> float:
        """The gap if the intercept were optimal, from the gradient alone."""
        penalty, part = self._objective.penalty, self._objective.penalised
        x, pull = point.x[part], -point.gradient[part]
        if self._has_free:
            pull = pull * ~self._escapes(pull)
        value = penalty.value(x)
        return min(
            value + cost - scale * float(pull @ x) + (1 - scale) ** 2 * point.value
            for scale, cost in penalty.scalings(pull)
        )

    def _escapes(self, direction: Array) -> Array:
        """Where `direction` points to an open end of the penalty."""
        return (self._open_ends[0] & (direction < 0)) | (self._open_ends[1] & (direction > 0))

    def _separation(self, point: LinearPoint) -> bool:
        """Whether the unpenalised coefficients alone separate the classes."""
        objective, samples = self._objective, self._objective.samples
        if samples.loss.attains_zero or self._lower_bound:
            return False
        x, counted = point.x.copy(), samples.weights > 0
        x[objective.penalised] *= self._escapes(x[objective.penalised])
        margins = objective.at(x).margins[counted]
        return samples.loss.separation(samples.targets[counted], margins, False) == 1

    def _orthogonal_duals(self, point: LinearPoint) -> tuple[Array, Array] | None:
        """`_feasible_duals` that also pull on no coefficient towards an open end."""
        objective, part = self._objective, self._objective.penalised
        start = point.slopes if point.duals is None else point.duals
        is_held = self._escapes(point.x[part]) | (self._open_ends[0] & self._open_ends[1])
        for _ in range(4):
            duals = orthogonalise(objective, point, start, np.flatnonzero(is_held))
            if duals is None:
                break
            combined = objective.combine_rows(duals)
            combined.ravel()[part][is_held] = 0.0
            escapes = self._escapes(-combined.ravel()[part])
            if not escapes.any():
                return duals, combined
            is_held |= escapes
        return None

    def _relative(self, gap: float, point: LinearPoint) -> float:
        """`gap / fun`. A fit that is exact up to rounding in the targets has no gap."""
        if gap <= (100 * EPS) ** 2 * self._objective.null.value:
            return 0.0
        return gap / point.fun if point.fun else np.inf

    def _feasible_duals(self, point: LinearPoint) -> tuple[Array, Array]:
        """Dual variables, and the mean of the rows times them, computed afresh."""
        objective, samples = self._objective, self._objective.samples
        if point.duals is None:
            gradient = point.gradient.reshape(objective.shape)
            if self._is_balanced(point.slopes):
                return point.slopes, gradient
        duals = point.slopes if point.duals is None else point.duals
        if not self._is_balanced(duals):
            duals = samples.loss.balance(samples.targets, samples.weights, duals)
        return duals, objective.combine_rows(duals)

    def _is_balanced(self, duals: Array) -> bool:
        if not self._objective.design.constant:
            return True
        weights = self._objective.samples.weights
        imbalance = np.abs(weights @ duals)
        if imbalance.max() > EPS * max(duals.max(), -duals.min()):
            return False
        return bool((imbalance <= EPS * (weights @ np.abs(duals))).all())

    def _bound(self, duals: Array, combined: Array) -> float:
        conjugate = self._objective.samples.conjugate
        scalings = self._objective.penalty.scalings(-combined[:-1].ravel())
        return max(-conjugate(duals, scale) - cost for scale, cost in scalings)
