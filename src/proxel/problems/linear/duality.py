"""The duality gap of a penalised linear model.

For slopes `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i).
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from proxel.core.arrays import EPS, Array, noise
from proxel.core.problem import Certificate
from proxel.matrices import Design
from proxel.penalties.forms import Form
from proxel.problems.linear.dual_step import steer_duals
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.premises import Premises
from proxel.problems.linear.samples import Samples
from proxel.problems.linear.stationarity import SEPARABLE

if TYPE_CHECKING:
    from proxel.problems.linear.objective import LinearObjective


_MOST_FREE = 1000  # Unpenalised coefficients, whose Hessian every certificate factorises.
_MOST_POLISHED = 1500
_ROUGH = 1e-11  # The share of the objective in doubt at which exact residuals are worth a pass.
_CONDITION = 1e6  # By how much that way may exceed the residuals, in columns of unit size.
_SLACK = 2 * EPS  # The rounding of a correlation between vectors of unit length.


def has_dual(penalty: Form, design: Design, samples: Samples) -> bool:
    """Whether the penalty covers enough coefficients for a convex problem's dual to be of use."""
    below, above = penalty.open_ends()
    if not np.ndim(below | above):
        return not (below or above)
    free = int(np.count_nonzero(below | above))
    return free <= _MOST_FREE and free < min(design.d, design.n - 1) * samples.width


def _relative(gap: float, point: LinearPoint) -> float:
    return gap / point.fun if point.fun > 0 else np.inf if gap else 0.0


class DualityGap:
    """Certifies a point against the best lower bound that any point has given so far."""

    def __init__(self, objective: "LinearObjective") -> None:
        self._objective = objective
        self._lower_bound = 0.0  # Losses and penalties are nonnegative.
        self.duals: Array | None = None
        self._last_fun, self._stagnations = np.inf, 0
        self._open_ends = objective.penalty.open_ends()
        self._has_free = bool(np.any(self._open_ends[0] | self._open_ends[1]))
        self._premises, self._is_checked = Premises(objective.samples, objective.penalty), False

    def certify(self, point: LinearPoint) -> Certificate:
        objective = self._objective
        if not point.is_bounded:
            point.is_bounded = True
            # A bound expected to be below zero is not worth a pass. Skipping one widens the gap.
            if point.duals is not None or self._lower_bound or self._guess(point) < point.fun:
                self._raise_bound(point, point.duals)
            if self._is_stagnant(point):
                self.polish(point)
        rounding = self._rounding(point)
        goal, distance = objective.tolerance * point.fun, point.fun - self._lower_bound
        gap = abs(distance) + rounding  # Only rounding can put the bound above the objective.
        # A residual of rounding's size is the one case in which no relative gap can be asked for.
        is_exact_fit = gap > goal and self._is_exact_fit(point)
        if self._premises.parts and (not self._is_checked or is_exact_fit or distance <= goal):
            self._check_premises(point, rounding)
        # A classifier can get clear of rounding, by margins slightly beyond the loss's corner.
        is_at_floor = max(goal, 1e-12 * point.fun, 10 * distance) < rounding < point.fun
        separated = self._has_free and self._separation(point)
        return Certificate(
            # With no optimum there is nothing to go on for, and the driver reports the failure.
            error=0.0 if separated or is_exact_fit else _relative(gap, point),
            no_optimum=SEPARABLE.format(which="the classes") if separated else None,
            name="relative duality gap",
            gap=gap,
            is_exact_fit=is_exact_fit,
            is_at_floor=is_at_floor and not objective.samples.loss.needs_labels,
        )

    def bound_error(self, point: LinearPoint) -> float:
        """A gap where it is not the certificate; without a usable dual, the objective itself."""
        if self._objective.penalised.stop <= _MOST_FREE:
            self._raise_bound(point, None)
        rounding = self._rounding(point)
        return abs(point.fun - self._lower_bound) + rounding

    def _check_premises(self, point: LinearPoint, rounding: float) -> None:
        self._is_checked, w = True, point.x[self._objective.penalised]
        self._premises.check(w, point.margins, point.slopes if self.duals is None else self.duals)
        self._premises.refute(point.fun + rounding, self._lower_bound)

    def _is_exact_fit(self, point: LinearPoint) -> bool:
        return point.fun <= self._rounding_level

    @cached_property
    def _rounding_level(self) -> float:
        samples = self._objective.given_samples
        return samples.loss.rounding_level(samples.targets, samples.weights)

    def _term_size(self, point: LinearPoint) -> float:
        """The root of the summed squares of a margin's terms, by which its rounding goes."""
        return math.sqrt((self._objective.design.all_variances @ point.coefficients**2).sum())

    def _crude_error(self, point: LinearPoint) -> float:
        """A quick bound on what the rounding of the margins can hide of the loss."""
        loss, error = self._objective.samples.loss, self._objective.margin_error(point.x)
        if not loss.is_smooth:
            return 2 * error  # No hinge is steeper.
        bend = loss.smoothness if loss.has_bounded_curvature else point.mean_curvatures.sum()
        return self._objective.shape[1] * error * (math.sqrt(point.slope_squares) + bend * error)

    def _rounding(self, point: LinearPoint) -> float:
        """By how much the objective at the exported point may exceed `point.fun`."""
        hidden, goal = self._crude_error(point), self._objective.tolerance * point.fun
        if hidden > 1e-3 * goal and point.fun - self._lower_bound < goal + 10 * hidden:
            if hidden > _ROUGH * point.fun:
                point.evaluate_precisely()
            hidden = point.sensitivity(self._objective.margin_error(point.x))
        if point.residuals is not None:
            return 2 * noise(point.fun)
        of_sums = EPS * math.sqrt(point.slope_squares) * self._term_size(point)
        return noise(point.fun) + noise(point.margin_size) / 4 + of_sums + float(hidden)

    def _raise_bound(self, point: LinearPoint, duals: Array | None, slack: float = 0.0) -> None:
        """By `duals`, or else by the point's slopes. `slack` is as in `_excuse`."""
        objective, samples = self._objective, self._objective.samples
        found = (self._orthogonal_duals if self._has_free else self._balanced_duals)(point, duals)
        if found is None:
            return
        duals, correlations = found
        is_own = duals is point.slopes
        size = math.sqrt(point.slope_squares if is_own else samples.mean_size(duals, duals))
        pull, charge = self._excuse(point, correlations, slack * size)
        charge += EPS * size * self._term_size(point)
        margin_size = point.margin_size if is_own else samples.mean_size(duals, point.margins)
        charge += noise(margin_size) / 4
        if point.residuals is not None:
            # Measured from the point and its exact residuals, an error in a correlation counts
            # only over the way that is left to the optimum, which is of the residuals' size.
            w = point.x[objective.penalised]
            linear = float(np.vdot(samples.weigh(duals), point.residuals) + pull @ w)
            charge = min(charge, _CONDITION * EPS * size * math.sqrt(point.slope_squares))
            charge += noise(float(np.abs(pull) @ np.abs(w)))
        for scale, cost in objective.penalty.scalings(pull):
            if point.residuals is None:
                conjugate = samples.conjugate(duals, scale)
            else:
                conjugate = (scale * size) ** 2 / 2 - scale * linear
            bound = -conjugate - cost - scale * charge - noise(abs(conjugate) + cost) / 2
            if bound > self._lower_bound:  # A NaN bound is passed over, which only widens the gap.
                self._lower_bound, self.duals = bound, duals

    def _excuse(self, point: LinearPoint, correlations: Array, slack: float) -> tuple[Array, float]:
        """The pull on each coefficient, less what rounding explains; and the price of that.

        Excused are the intercept's pull and those towards an open end, which their callers have
        brought to rounding level, and `slack` times each column's deviation. The bound is then
        exact for columns that differ from `X` by that rounding. On those columns the objective
        differs by the excused pull times the point, which is charged twice over.
        """
        objective = self._objective
        pull, sizes = -correlations[:-1].ravel(), np.abs(point.x)
        charge = float(np.abs(correlations[-1]) @ sizes[objective.penalised.stop :])
        if slack or self._has_free:
            limits = slack * np.sqrt(objective.design.variances).repeat(objective.shape[1])
            excused = np.where(self._escapes(pull), pull, np.clip(pull, -limits, limits))
            pull = pull - excused
            charge += float(np.abs(excused) @ sizes[objective.penalised])
        return pull, 2 * charge

    def _is_stagnant(self, point: LinearPoint) -> bool:
        """Whether the objective has settled while the gap is too wide; true ever less often."""
        change, self._last_fun = abs(self._last_fun - point.fun), point.fun
        goal = self._objective.tolerance * point.fun
        if not 100 * change < goal < point.fun - self._lower_bound:
            return False
        self._stagnations += 1
        return self._stagnations > 1 and self._stagnations.bit_count() <= 2

    def polish(self, point: LinearPoint) -> None:
        """Give the duals the pull that optimality demands on the coefficients that are in use."""
        objective, x = self._objective, point.x[self._objective.penalised]
        is_used = np.broadcast_to(objective.penalty.piece(x)[0], len(x))
        if self._crude_error(point) > _ROUGH * point.fun:
            point.evaluate_precisely()
        if point.duals is not None:
            self._raise_bound(point, point.duals, _SLACK)
        if np.count_nonzero(is_used) <= _MOST_POLISHED:
            start = point.slopes if point.duals is None else point.duals
            wanted = -objective.penalty.least_subgradient(x, 0 * x)
            duals = steer_duals(objective, point, start, is_used, wanted, objective.penalty.l2)[0]
            self._raise_bound(point, duals, _SLACK)

    def estimate(self, point: LinearPoint) -> float | None:
        if point.is_bounded:
            return _relative(abs(point.fun - self._lower_bound), point)
        if point.duals is not None or not point.has_gradient:
            return None
        return _relative(abs(min(point.fun - self._lower_bound, self._guess(point))), point)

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
            escapes = self._escapes(-combined.ravel()[part]) & ~is_held
            if not escapes.any():
                return duals, combined
            is_held |= escapes
        return None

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
        """To rounding. `_excuse` charges what is left."""
        if not self._objective.design.constant:
            return True
        weights = self._objective.samples.weights
        imbalance = np.abs(weights @ duals)
        if imbalance.max() > EPS * max(duals.max(), -duals.min()):
            return False
        return bool((imbalance <= EPS * (weights @ np.abs(duals))).all())
