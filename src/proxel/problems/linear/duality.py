"""The duality gap of a penalised linear model.

For slopes `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i).
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from proxel.core.arrays import EPS, Array, noise
from proxel.core.problem import Certificate
from proxel.matrices import Design
from proxel.penalties.forms import Form
from proxel.problems.linear.dual_step import steer_duals
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.samples import Samples
from proxel.problems.linear.stationarity import SEPARABLE

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective


_MOST_FREE = 1000  # Unpenalised coefficients, whose Hessian every certificate factorises.
_MOST_POLISHED = 1500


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
        self._last_fun, self._stagnations = np.inf, 0
        self._open_ends = objective.penalty.open_ends()
        self._has_free = bool(np.any(self._open_ends[0] | self._open_ends[1]))

    def certify(self, point: LinearPoint) -> Certificate:
        rounding = 2 * noise(point.fun) + noise(point.margin_size) / 2
        if not point.is_bounded:
            point.is_bounded = True
            # A bound that is expected to be below zero is not worth a pass.
            if point.duals is not None or self._lower_bound or self._guess(point) < point.fun:
                self._raise_bound(point, point.duals)
            if self._is_stagnant(point):
                self.polish(point)
        gap = max(point.fun - self._lower_bound, 0.0) + rounding
        null = self._objective.null.value
        separated = self._has_free and self._separation(point)
        return Certificate(
            error=0.0 if separated else self._relative(gap, point),
            no_optimum=SEPARABLE.format(which="the classes") if separated else None,
            name="relative duality gap",
            gap=gap,
            is_negligible=gap <= (1e-12 * null if point.fun < 1e-6 * null else noise(null)),
        )

    def _raise_bound(self, point: LinearPoint, duals: Array | None, slack: Any = None) -> None:
        """By `duals`, or else by the point's slopes. Pulls are taken as smaller by `slack`."""
        objective = self._objective
        found = (self._orthogonal_duals if self._has_free else self._balanced_duals)(point, duals)
        if found is None:
            return
        pull, doubt = -found[1][:-1].ravel(), 0.0
        if slack is not None:
            pull = pull - np.clip(pull, -slack, slack)
            doubt = 2 * slack @ np.abs(point.x[objective.penalised])
        for scale, cost in objective.penalty.scalings(pull):
            bound = -objective.samples.conjugate(found[0], scale) - cost - float(doubt)
            self._lower_bound = max(self._lower_bound, bound)  # A NaN bound is passed over.

    def _is_stagnant(self, point: LinearPoint) -> bool:
        """Whether the objective has settled while the gap is too wide; true ever less often."""
        change, self._last_fun = abs(self._last_fun - point.fun), point.fun
        goal = self._objective.tolerance * point.fun
        if self._objective.is_smooth or not 100 * change < goal < point.fun - self._lower_bound:
            return False
        self._stagnations += 1
        return self._stagnations > 1 and self._stagnations.bit_count() <= 2

    def polish(self, point: LinearPoint) -> None:
        """Give the duals the pull that optimality demands on the coefficients that are in use."""
        objective, x = self._objective, point.x[self._objective.penalised]
        is_used = np.broadcast_to(objective.penalty.piece(x)[0], len(x))
        if np.count_nonzero(is_used) <= _MOST_POLISHED:
            start = point.slopes if point.duals is None else point.duals
            wanted = -objective.penalty.least_subgradient(x, 0 * x)
            duals = steer_duals(objective, point, start, is_used, wanted)[0]
            sizes = np.sqrt(objective.design.variances * objective.samples.mean_size(duals, duals))
            self._raise_bound(point, duals, 2 * EPS * sizes.repeat(objective.shape[1]))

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
        x = point.x.copy()
        x[objective.penalised] *= self._escapes(x[objective.penalised])
        return objective.at(x).separation() == 1

    def _orthogonal_duals(
        self, point: LinearPoint, start: Array | None
    ) -> tuple[Array, Array] | None:
        """`_balanced_duals` that also pull on no coefficient towards an open end."""
        objective, part = self._objective, self._objective.penalised
        start = point.slopes if start is None else start
        is_held = self._escapes(point.x[part]) | (self._open_ends[0] & self._open_ends[1])
        for _ in range(4):
            duals, is_reached = steer_duals(
                objective, point, start, is_held, np.zeros(len(is_held))
            )
            if not is_reached:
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

    def _balanced_duals(self, point: LinearPoint, duals: Array | None) -> tuple[Array, Array]:
        """Dual variables, and the mean of the rows times them, computed afresh."""
        objective, samples = self._objective, self._objective.samples
        if duals is None:
            gradient, duals = point.gradient.reshape(objective.shape), point.slopes
            if self._is_balanced(duals):
                return duals, gradient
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
