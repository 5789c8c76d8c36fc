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
            if point.duals is None:
                point.gradient  # noqa: B018  (for the estimate, which may show the bound to be useless)
            if self.estimate(point) != 1.0 or self._lower_bound:
                bound = self._bound(*self._feasible_duals(point))
                self._lower_bound = max(self._lower_bound, bound)  # A NaN bound is passed over.
        rounding = 2 * noise(point.fun) + noise(point.margin_size) / 2
        gap = max(point.fun - self._lower_bound, 0.0) + rounding
        error = self._relative(gap, point)
        name = "relative duality gap" if error else "duality gap, rounding aside,"
        return Certificate(error=error, name=name, gap=gap)

    def estimate(self, point: LinearPoint) -> float | None:
        """The gap if the intercept were optimal, from the gradient alone."""
        if not point.has_gradient or point.duals is not None:
            return None
        penalty, part = self._objective.penalty, self._objective.penalised
        x, pull = point.x[part], -point.gradient[part]
        gaps = [
            penalty.value(x) + cost - scale * float(pull @ x) + (1 - scale) ** 2 * point.value
            for scale, cost in self._scalings(pull)
        ]
        return self._relative(min(*gaps, point.fun - self._lower_bound), point)

    def _relative(self, gap: float, point: LinearPoint) -> float:
        """`gap / fun`, where a gap that rounding hides at the null model counts as none."""
        if gap <= noise(self._objective.null.fun):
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
