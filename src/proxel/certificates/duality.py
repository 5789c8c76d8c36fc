"""The duality gap of a penalised linear model.

For slopes `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i).
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.dual_step import steer_duals
from proxel.certificates.premises import Premises
from proxel.certificates.rounding import allowance, sharpen
from proxel.core.capabilities import Capability
from proxel.core.problem import Certificate
from proxel.core.verdict import RELATIVE_GAP, relative_gap
from proxel.losses.joint import BoundLoss
from proxel.losses.rows import RowLoss
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import Design, Operator
from proxel.penalties.forms import Blockwise, Form
from proxel.tolerances import CONDITION, EPS, noise

SEPARABLE = (
    "The data is separable: the model shows perfect separation of {which}, so without a penalty "
    "there is no finite optimum and the size of the coefficients is arbitrary. Add a penalty."
)
_MOST_FREE = 1000  # Unpenalised coefficients, whose Hessian every certificate factorises.
_MOST_FREE_AT_KINKS = 6000  # The same where there is no gradient, and so no other certificate.
_MOST_POLISHED = 1500
_SLACK = 2 * EPS  # The rounding of a correlation between vectors of unit length.


def has_dual(penalty: Form, design: Design, samples: Samples) -> bool:
    """Whether the penalty covers enough coefficients for a convex problem's dual to be of use."""
    if not penalty.has_conjugate:
        return False
    below, above = penalty.open_ends()
    if samples.loss.kinks and isinstance(design, Operator):
        free = int(np.count_nonzero(np.broadcast_to(below | above, design.d * samples.width)))
        return min(free, design.n) <= min(_MOST_FREE_AT_KINKS, design.most_columns)
    if isinstance(samples.loss, BoundLoss) and isinstance(design, Operator):  # See `joint`.
        free = int(np.count_nonzero(np.broadcast_to(below | above, design.d)))
        return free <= min(_MOST_FREE, design.most_columns)
    if not np.ndim(below | above):
        return not (below or above)
    free = int(np.count_nonzero(below | above))
    most = min(_MOST_FREE, design.most_columns) if isinstance(design, Operator) else 0
    most *= Capability.PER_ROW in samples.loss.offers
    return free <= most and free < min(design.d, design.n - 1) * samples.width


def conjugate_at_slopes(point: LinearPoint) -> float:
    """By Fenchel's equality. Convexity bounds the conjugate of a share of them by that share."""
    return float(point.loss_gradient @ point.x) - point.value


class DualityGap(Certifier):
    """Certifies a point against the best lower bound that any point has given so far."""

    def __init__(self, objective: LinearObjective) -> None:
        self.objective = objective
        self.lower_bound = 0.0  # Losses and penalties are nonnegative.
        self._last_fun, self._stagnations = np.inf, 0
        self._open_ends = objective.penalty.open_ends()
        self._has_free = bool(np.any(self._open_ends[0] | self._open_ends[1]))
        self.premises, self._is_checked = Premises(objective.samples, objective.penalty), False

    def certify(self, point: LinearPoint) -> Certificate:
        objective = self.objective
        if not point.is_bounded:
            point.is_bounded = True
            # A bound expected to be below zero is not worth a pass. Skipping one widens the gap.
            if point.duals is not None or self.lower_bound or self._guess(point) < point.fun:
                self.raise_bound(point, point.duals)
            if self._is_stagnant(point):
                self.polish(point)
        rounding = allowance(point, self.lower_bound)
        goal, distance = objective.tolerance * point.fun, point.fun - self.lower_bound
        # Only rounding can put the bound above the objective. The bound's own rounding was charged
        # at this point, and the last term charges it over the way from here to the optimum.
        gap = abs(distance) + rounding + CONDITION * EPS * math.sqrt(abs(distance * point.fun))
        # A residual of rounding's size is the one case in which no relative gap can be asked for.
        is_exact_fit = gap > goal and point.fun + rounding <= self.rounding_level
        if self.premises.parts and (not self._is_checked or is_exact_fit or distance <= goal):
            self.check_premises(point)
            self.premises.refute(point.fun + rounding, self.lower_bound)
            self._is_checked = True
        # A classifier can get clear of rounding, by margins slightly beyond the loss's corner.
        is_at_floor = max(goal, 1e-12 * point.fun, 10 * distance) < rounding < point.fun
        separated = self._has_free and self._separation(point)
        return Certificate(
            # With no optimum there is nothing to go on for, and the driver reports the failure.
            error=0.0 if separated or is_exact_fit else relative_gap(gap, point.fun),
            no_optimum=SEPARABLE.format(which="the classes") if separated else None,
            name=RELATIVE_GAP,
            gap=gap,
            is_exact_fit=is_exact_fit,
            is_at_floor=is_at_floor and not objective.samples.loss.needs_labels,
        )

    def bound_error(self, point: LinearPoint) -> float:
        """A gap where it is not the certificate; without a usable dual, the objective itself."""
        if self.objective.penalised.stop <= min(_MOST_FREE, self.objective.operator.most_columns):
            self.raise_bound(point, None)
        rounding = allowance(point, self.lower_bound)
        return abs(point.fun - self.lower_bound) + rounding

    def check_premises(self, point: LinearPoint) -> None:
        w = point.x[self.objective.penalised]
        self.premises.check(w, point.margins, point.slopes if self.duals is None else self.duals)

    @cached_property
    def rounding_level(self) -> float:
        samples = self.objective.given_samples
        return samples.loss.rounding_level(samples.targets, samples.weights)

    def raise_bound(self, point: LinearPoint, duals: Array | None, slack: float = 0.0) -> None:
        """By `duals`, or else by the point's slopes. `slack` is as in `excuse`."""
        objective, samples = self.objective, self.objective.samples
        found = (self._orthogonal_duals if self._has_free else self._balanced_duals)(point, duals)
        if found is None:
            return
        duals, correlations = found
        is_own = duals is point.slopes
        size = math.sqrt(point.slope_squares if is_own else samples.mean_size(duals, duals))
        correlation, charge = self.excuse(point, correlations, slack * size)
        charge += EPS * size * point.term_size
        margin_size = point.margin_size if is_own else samples.mean_size(duals, point.margins)
        charge += noise(margin_size) / 4
        if point.residuals is not None:
            # Measured from the point and its exact residuals, an error in a correlation counts
            # only over the way that is left to the optimum, which is of the residuals' size.
            w = point.x[objective.penalised]
            linear = float(np.vdot(samples.weigh(duals), point.residuals) + correlation @ w)
            charge = min(charge, CONDITION * EPS * size * math.sqrt(point.slope_squares))
            charge += noise(float(np.abs(correlation) @ np.abs(w)))
        for scale, cost in objective.penalty.scalings(correlation):
            if point.residuals is not None:
                conjugate = (scale * size) ** 2 / 2 - scale * linear
            elif Capability.PER_ROW in samples.loss.offers:
                conjugate = samples.conjugate(duals, scale)
            else:
                conjugate = scale * conjugate_at_slopes(point) if is_own else np.inf
            bound = -conjugate - cost - scale * charge - noise(abs(conjugate) + cost) / 2
            if bound > self.lower_bound:  # A NaN bound is passed over, which only widens the gap.
                self.lower_bound, self.duals = bound, duals

    def excuse(self, point: LinearPoint, correlations: Array, slack: float) -> tuple[Array, float]:
        """Each column's correlation, less what rounding explains; and the price of that.

        Excused are the intercept's correlation and those towards an open end, which the callers
        have brought to rounding level, and `slack` times each column's deviation. The bound is then
        exact for columns that differ from `X` by that rounding. On those columns the objective
        differs by the excused part times the point, which is charged twice over.
        """
        objective = self.objective
        correlation, sizes = -correlations[:-1].ravel(), np.abs(point.x)
        charge = float(np.abs(correlations[-1]) @ sizes[objective.penalised.stop :])
        if slack or self._has_free:
            limits = slack * np.sqrt(objective.design.variances).repeat(objective.shape[1])
            excused = np.where(
                self._is_unbounded(correlation), correlation, np.clip(correlation, -limits, limits)
            )
            correlation = correlation - excused
            charge += float(np.abs(excused) @ sizes[objective.penalised])
        return correlation, 2 * charge

    def _is_stagnant(self, point: LinearPoint) -> bool:
        """Whether the objective has settled while the gap is too wide; true ever less often."""
        change, self._last_fun = abs(self._last_fun - point.fun), point.fun
        goal = self.objective.tolerance * point.fun
        if not 100 * change < goal < point.fun - self.lower_bound:
            return False
        self._stagnations += 1
        return self._stagnations > 1 and self._stagnations.bit_count() <= 2

    def polish(self, point: LinearPoint) -> None:
        """Give the duals the correlations that optimality demands of the columns in use."""
        objective, x = self.objective, point.x[self.objective.penalised]
        sharpen(point)
        if point.duals is not None:
            self.raise_bound(point, point.duals, _SLACK)
        if not (
            isinstance(objective.penalty, Blockwise) and isinstance(objective.samples.loss, RowLoss)
        ):
            return
        is_used = np.broadcast_to(objective.penalty.active_set(x)[0], len(x))
        if np.count_nonzero(is_used) <= min(_MOST_POLISHED, objective.operator.most_columns):
            start = point.slopes if point.duals is None else point.duals
            wanted = -objective.penalty.least_subgradient(x, 0 * x)
            duals = steer_duals(objective, point, start, is_used, wanted, objective.penalty.l2)[0]
            self.raise_bound(point, duals, _SLACK)

    def estimate(self, point: LinearPoint) -> float | None:
        if point.is_bounded:
            return relative_gap(abs(point.fun - self.lower_bound), point.fun)
        if point.duals is not None:
            return self._estimate_by_duals(point, point.duals)
        if not point.has_gradient:
            return None
        return relative_gap(abs(min(point.fun - self.lower_bound, self._guess(point))), point.fun)

    def _estimate_by_duals(self, point: LinearPoint, duals: Array) -> float | None:
        """From a dual method's running sums, which a certificate has to compute afresh."""
        objective, part, sums = self.objective, self.objective.penalised, point.dual_gradient
        if sums is None or not (point.has_value and objective.strong_convexity):
            return None
        bound = float(sums[part.stop :] @ point.x[part.stop :]) - min(
            objective.samples.conjugate(duals, scale) + cost
            for scale, cost in objective.penalty.scalings(-sums[part])
        )
        return relative_gap(abs(point.fun - max(bound, self.lower_bound)), point.fun)

    def _guess(self, point: LinearPoint) -> float:
        """The gap if the intercept were optimal, from the gradient alone."""
        penalty, part = self.objective.penalty, self.objective.penalised
        x, correlation = point.x[part], -point.gradient[part]
        if self._has_free:
            correlation = correlation * ~self._is_unbounded(correlation)
        value = penalty.value(x)
        return min(
            value + cost - scale * float(correlation @ x) + (1 - scale) ** 2 * point.value
            for scale, cost in penalty.scalings(correlation)
        )

    def _is_unbounded(self, direction: Array) -> Array:
        """Where `direction` points to an open end of the penalty."""
        return (self._open_ends[0] & (direction < 0)) | (self._open_ends[1] & (direction > 0))

    def _separation(self, point: LinearPoint) -> bool:
        """Whether the unpenalised coefficients alone separate the classes."""
        objective, samples = self.objective, self.objective.samples
        if samples.loss.attains_zero or self.lower_bound:
            return False
        x = point.x.copy()
        x[objective.penalised] *= self._is_unbounded(x[objective.penalised])
        if objective.at(x).separation() < 1:
            return False
        self.recession = x
        return True

    def _orthogonal_duals(
        self, point: LinearPoint, start: Array | None
    ) -> tuple[Array, Array] | None:
        """`_balanced_duals` that also correlate with no column towards an open end."""
        objective, part = self.objective, self.objective.penalised
        is_held = self._is_unbounded(point.x[part]) | (self._open_ends[0] & self._open_ends[1])
        # Slopes beside a kink have no room to move.
        if objective.samples.loss.kinks and (start is None or is_held.sum() > _MOST_FREE_AT_KINKS):
            return None
        start = point.slopes if start is None else start
        for _ in range(4):
            duals, is_reached = steer_duals(
                objective, point, start, is_held, np.zeros(len(is_held))
            )
            if not is_reached:
                break
            combined = objective.combine_rows(duals)
            unbounded = self._is_unbounded(-combined.ravel()[part]) & ~is_held
            if not unbounded.any():
                return duals, combined
            is_held |= unbounded
        return None

    def _balanced_duals(self, point: LinearPoint, duals: Array | None) -> tuple[Array, Array]:
        """Dual variables, and the mean of the rows times them, computed afresh."""
        objective, samples = self.objective, self.objective.samples
        if duals is None:
            gradient, duals = point.gradient.reshape(objective.shape), point.slopes
            if self._is_balanced(duals):
                return duals, gradient
        if not self._is_balanced(duals):
            duals = samples.loss.balance(samples.targets, samples.weights, duals)
        return duals, objective.combine_rows(duals)

    def _is_balanced(self, duals: Array) -> bool:
        """To rounding. `excuse` charges what is left."""
        if not self.objective.design.constant:
            return True
        weights = self.objective.samples.weights
        imbalance = np.abs(weights @ duals)
        if imbalance.max() > EPS * max(duals.max(), -duals.min()):
            return False
        return bool((imbalance <= EPS * (weights @ np.abs(duals))).all())
