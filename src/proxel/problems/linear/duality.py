"""The duality gap of a penalised linear model.

For slopes `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i).
"""

from typing import TYPE_CHECKING

import numpy as np

from proxel.core.arrays import EPS, Array, noise
from proxel.core.problem import Certificate
from proxel.problems.linear.point import LinearPoint

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective


class DualityGap:
    """Certifies a point against the best lower bound that any point has given so far."""

    def __init__(self, objective: "LinearObjective") -> None:
        self._objective = objective
        self._lower_bound = 0.0  # Losses and penalties are nonnegative.

    def certify(self, point: LinearPoint) -> Certificate:
        if not point.is_bounded:
            point.is_bounded = True
            # A bound that is expected to be below zero is not worth a pass.
            if point.duals is not None or self._lower_bound or self._guess(point) < point.fun:
                bound = self._bound(*self._feasible_duals(point))
                self._lower_bound = max(self._lower_bound, bound)  # A NaN bound is passed over.
        rounding = 2 * noise(point.fun) + noise(point.margin_size) / 2
        gap = max(point.fun - self._lower_bound, 0.0) + rounding
        return Certificate(
            error=self._relative(gap, point),
            name="relative duality gap",
            gap=gap,
            is_negligible=gap <= noise(self._objective.null.fun),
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
        return min(
            penalty.value(x) + cost - scale * float(pull @ x) + (1 - scale) ** 2 * point.value
            for scale, cost in self._scalings(pull)
        )

    def _relative(self, gap: float, point: LinearPoint) -> float:
        """`gap / fun`. A fit that is exact up to rounding in the targets has no gap."""
        if gap <= (100 * EPS) ** 2 * self._objective.null.fun:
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
        scalings = self._scalings(-combined[:-1].ravel())
        return max(-conjugate(duals, scale) - cost for scale, cost in scalings)

    def _scalings(self, pull: Array) -> list[tuple[float, float]]:
        """Factors for the duals that are worth a try, each with the penalty's conjugate there."""
        penalty, scalings = self._objective.penalty, []
        if penalty.l2:
            excess = penalty.shrink(pull)
            scalings.append((1.0, float(excess @ (excess / penalty.l2)) / 2))
        if penalty.l1:
            largest = penalty.dual_norm(pull)
            scalings.append((1.0 if largest <= penalty.l1 else penalty.l1 / largest, 0.0))
        return scalings
