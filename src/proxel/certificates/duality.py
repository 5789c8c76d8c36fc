"""The duality gap of a convex, penalised linear model.

The objective is `sum_i s_i loss_i(x_i . w + b) + penalty(w)`, with weights `s` that sum to one. For
any dual variables `a` with `sum_i s_i a_i = 0` (needed only with an intercept), Fenchel's
inequality gives

    optimum >= -sum_i s_i loss_i*(a_i) - penalty*(-sum_i s_i a_i x_i),

where `*` marks a convex conjugate. The argument of `penalty*` is called the *correlation*. The gap
is the objective less the best such bound so far, plus an allowance for rounding.

The dual variables start as the loss's slopes (its derivatives in the margins), or as a dual
solver's own. Three adjustments make the bound finite:

1. With an intercept they are *balanced*, so that they sum to zero.
2. A coefficient is *free* if it can grow without limit at no cost, as an unpenalised one can. Such
   a direction is an *open end* of the penalty, and `penalty*` is infinite if the correlation points
   towards it. A Newton step on the dual variables removes that correlation (see `dual_step`).
3. They are scaled down until the correlation lies in the domain of `penalty*`.

Every rounding error that could raise the bound is estimated, and subtracted from it.
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.dual_step import project_duals
from proxel.certificates.premises import Premises
from proxel.certificates.rounding import objective_error, refine_residuals
from proxel.core.capabilities import Capability
from proxel.core.problem import Certificate
from proxel.core.verdict import RELATIVE_GAP, relative_gap
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import Design, Operator
from proxel.penalties.forms import Form
from proxel.tolerances import CONDITION, EPS, noise

SEPARABLE = (
    "The data is separable: the model shows perfect separation of {which}, so there is no finite "
    "optimum and the size of the coefficients is arbitrary."
)
_SLACK = 2 * EPS  # The rounding of a correlation between vectors of unit length.

# A Newton step on the dual variables factorises a Hessian, so its size is limited. These limits,
# and the values after them, are empirical.
_MOST_FREE = 1000  # Free coefficients, for which every certificate takes such a step.
_MOST_FREE_AT_KINKS = 6000  # The same where the loss has no gradient, and so no other certificate.
_MOST_POLISHED = 1500  # Coefficients in the active set, for the occasional step of `polish`.
MOST_PROJECTIONS = 4  # Each may turn more correlations towards an open end, and so need another.
_SETTLED = 100  # The objective has settled if it changes so many times less than the gap allowed.
# Rounding is blamed for a wide gap only if it exceeds both this share of the objective, which an
# ordinary problem's does not, and this multiple of the rest of the gap.
_UNUSUAL_ROUNDING = 1e-12
_DOMINANT_ROUNDING = 10


def has_dual(penalty: Form, design: Design, samples: Samples) -> bool:
    """Return whether a convex problem has few enough free coefficients for a usable duality gap."""
    if not penalty.has_conjugate:
        return False
    is_free = np.logical_or(*penalty.open_ends())
    if not np.ndim(is_free) and not is_free:  # One flag says that no coefficient is free.
        return True
    n_free = int(np.count_nonzero(np.broadcast_to(is_free, design.d * samples.width)))
    most_free = 0.0
    if isinstance(design, Operator):  # The Newton step needs products with some of the columns.
        if samples.loss.kinks:
            return min(n_free, design.n) <= min(_MOST_FREE_AT_KINKS, design.most_columns)
        offers = samples.loss.offers
        if Capability.PER_ROW in offers:
            most_free = min(_MOST_FREE, design.most_columns)
        elif Capability.CURVATURE in offers:  # A loss such as Cox's, which `joint` certifies.
            return n_free <= min(_MOST_FREE, design.most_columns)
    # Something must be penalised, and the free coefficients must be too few to fit every row.
    return n_free <= most_free and n_free < min(design.d, design.n - 1) * samples.width


def conjugate_at_slopes(point: LinearPoint) -> float:
    """Return the conjugate of the mean loss at the point's own slopes, by Fenchel's equality.

    For a nonnegative loss and `0 <= t <= 1`, `t` times this bounds the conjugate at `t` times them.
    """
    return float(point.loss_gradient @ point.x) - point.value


class DualityGap(Certifier):
    """Certifies a point against the best lower bound that any point has given so far."""

    def __init__(self, objective: LinearObjective) -> None:
        self.objective = objective
        self.lower_bound = 0.0  # Losses and penalties are nonnegative.
        self.premises = Premises(objective.samples, objective.penalty)
        self._has_checked_premises = False
        self._last_fun = np.inf
        self._stagnations = 0
        self._open_below, self._open_above = objective.penalty.open_ends()
        self._has_free = bool(np.any(self._open_below | self._open_above))

    def certify(self, point: LinearPoint) -> Certificate:
        objective = self.objective
        if not point.is_bounded:
            self._take_bound_from(point)
        rounding = objective_error(point, self.lower_bound)
        goal = objective.tolerance * point.fun
        distance = point.fun - self.lower_bound
        # Only rounding can put the bound above the objective. The bound's own rounding was counted
        # at this point, and the last term counts it over the way from here to the optimum.
        gap = abs(distance) + rounding + CONDITION * EPS * math.sqrt(abs(distance * point.fun))
        # A residual of rounding's size is the one case in which no relative gap can be asked for.
        is_exact_fit = gap > goal and point.fun + rounding <= self.rounding_level
        # A user's loss or penalty is checked at the start, and again before any success.
        may_succeed = is_exact_fit or distance <= goal
        if self.premises.parts and (may_succeed or not self._has_checked_premises):
            self.check_premises(point)
            self.premises.check_bound(point.fun + rounding, self.lower_bound)
            self._has_checked_premises = True
        # If rounding makes up nearly all of the gap, more steps will not close it. A classifier is
        # exempt, since margins slightly beyond the loss's corner get it clear of rounding.
        floor = max(goal, _UNUSUAL_ROUNDING * point.fun, _DOMINANT_ROUNDING * distance)
        is_at_floor = floor < rounding < point.fun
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
        """Return a gap to report beside another certificate. Without a bound, it is `point.fun`."""
        if self.objective.penalised.stop <= min(_MOST_FREE, self.objective.operator.most_columns):
            self.raise_bound(point, None)
        rounding = objective_error(point, self.lower_bound)  # This may refine `point.fun`.
        return abs(point.fun - self.lower_bound) + rounding

    def check_premises(self, point: LinearPoint) -> None:
        """Raise a ValueError if a user's loss or penalty is faulty at the values in use."""
        w = point.x[self.objective.penalised]
        self.premises.check(w, point.margins, point.slopes if self.duals is None else self.duals)

    @cached_property
    def rounding_level(self) -> float:
        """The loss of a fit that misses the targets only by their rounding."""
        samples = self.objective.given_samples
        return samples.loss.rounding_level(samples.targets, samples.weights)

    def _separation(self, point: LinearPoint) -> bool:
        """Return whether the free coefficients alone separate the classes, and keep them if so."""
        objective = self.objective
        if objective.samples.loss.attains_zero or self.lower_bound:
            return False
        x = point.x.copy()
        x[objective.penalised] *= self._is_towards_open_end(x[objective.penalised])
        if objective.at(x).separation() < 1:
            return False
        self.recession = x
        return True

    def _is_towards_open_end(self, direction: Array) -> Array:
        return (self._open_below & (direction < 0)) | (self._open_above & (direction > 0))

    # The lower bound.

    def _take_bound_from(self, point: LinearPoint) -> None:
        point.is_bounded = True
        # A bound expected to be below zero is not worth a pass. Skipping one only widens the gap.
        if point.duals is not None or self.lower_bound or self._gap_by_gradient(point) < point.fun:
            self.raise_bound(point, point.duals)
        if self._is_due_for_polish(point):
            self.polish(point)

    def raise_bound(self, point: LinearPoint, duals: Array | None, slack: float = 0.0) -> None:
        """Raise `lower_bound` if `duals`, or else the point's slopes, give a better one.

        `slack` is as in `excuse`, for dual variables whose root mean square is one.
        """
        objective = self.objective
        samples = objective.samples
        make_feasible = self._orthogonal_duals if self._has_free else self._balanced_duals
        found = make_feasible(point, duals)
        if found is None:
            return
        duals, dual_gradient = found
        are_slopes = duals is point.slopes  # The point has then cached their sums.
        size = math.sqrt(point.slope_squares if are_slopes else samples.mean_size(duals, duals))
        margin_size = point.margin_size if are_slopes else samples.mean_size(duals, point.margins)
        correlation, rounding = self.excuse(point, dual_gradient, slack * size)
        rounding += EPS * size * point.term_size  # That of the correlations, times the point.
        rounding += noise(margin_size) / 4  # That of the margins, times the dual variables.
        if point.residuals is not None:
            # The loss is squared or Huber's, with the conjugate `a^2 / 2 + a y`. Exact residuals
            # give `-a . y` without cancellation. An error in a correlation then counts only over
            # the way that is left to the optimum, which is of the residuals' size.
            w = point.x[objective.penalised]
            linear = float(np.vdot(samples.weigh(duals), point.residuals) + correlation @ w)
            rounding = min(rounding, CONDITION * EPS * size * math.sqrt(point.slope_squares))
            rounding += noise(float(np.abs(correlation) @ np.abs(w)))
        # `of_loss` and `of_penalty` are the two conjugates, at `scale` times the dual variables.
        for scale, of_penalty in objective.penalty.scalings(correlation):
            if point.residuals is not None:
                of_loss = (scale * size) ** 2 / 2 - scale * linear
            elif Capability.PER_ROW in samples.loss.offers:
                of_loss = samples.conjugate(duals, scale)
            else:
                of_loss = scale * conjugate_at_slopes(point) if are_slopes else np.inf
            bound = -of_loss - of_penalty - scale * rounding - noise(abs(of_loss) + of_penalty) / 2
            if bound > self.lower_bound:  # A NaN bound is passed over, which only widens the gap.
                self.lower_bound = bound
                self.duals = duals

    def excuse(self, point: LinearPoint, dual_gradient: Array, slack: float) -> tuple[Array, float]:
        """Return the correlation without its rounding errors, and what to take off the bound.

        `dual_gradient` is `sum_i s_i a_i x_i`, with a last row for the intercept. That row and the
        correlations towards an open end count as zero, so the caller must have brought them to
        rounding level. The others shrink by up to `slack` times their column's deviation.

        The bound is then exact for columns that differ from `X` by that rounding. On those columns
        the objective differs by the dropped part times the point, and twice that is returned.
        """
        objective = self.objective
        correlation = -dual_gradient[:-1].ravel()
        sizes = np.abs(point.x)
        effect = float(np.abs(dual_gradient[-1]) @ sizes[objective.penalised.stop :])
        if slack or self._has_free:
            limits = slack * np.sqrt(objective.design.variances).repeat(objective.shape[1])
            is_open = self._is_towards_open_end(correlation)
            dropped = np.where(is_open, correlation, np.clip(correlation, -limits, limits))
            correlation = correlation - dropped
            effect += float(np.abs(dropped) @ sizes[objective.penalised])
        return correlation, 2 * effect

    def _is_due_for_polish(self, point: LinearPoint) -> bool:
        """Return whether the objective has settled with the gap too wide, but ever less often."""
        change = abs(self._last_fun - point.fun)
        self._last_fun = point.fun
        goal = self.objective.tolerance * point.fun
        if not _SETTLED * change < goal < point.fun - self.lower_bound:
            return False
        self._stagnations += 1
        # Counts with at most two binary ones thin out: 2, 3, 4, 5, 6, 8, 9, 10, 12, 16 and so on.
        return self._stagnations > 1 and self._stagnations.bit_count() <= 2

    def polish(self, point: LinearPoint) -> None:
        """Tighten the bound, by the correlations that optimality demands on the active set."""
        objective = self.objective
        refine_residuals(point)
        if point.duals is not None:
            self.raise_bound(point, point.duals, _SLACK)
        if not (
            Capability.BLOCKS in objective.penalty.offers
            and Capability.PER_ROW in objective.samples.loss.offers
        ):
            return
        penalty = objective.blocks
        w = point.x[objective.penalised]
        is_active = np.broadcast_to(penalty.active_set(w)[0], len(w))
        if np.count_nonzero(is_active) <= min(_MOST_POLISHED, objective.operator.most_columns):
            start = point.slopes if point.duals is None else point.duals
            wanted = -penalty.least_subgradient(w, 0 * w)
            duals, _ = project_duals(objective, point, start, is_active, wanted, penalty.l2)
            self.raise_bound(point, duals, _SLACK)

    # Feasible dual variables. Each comes with its `sum_i s_i a_i x_i`, computed afresh.

    def _balanced_duals(self, point: LinearPoint, duals: Array | None) -> tuple[Array, Array]:
        """Adjust `duals`, or else the point's slopes, to sum to zero if there is an intercept."""
        samples = self.objective.samples
        if duals is None:
            gradient = point.gradient.reshape(self.objective.shape)
            duals = point.slopes
            if self._is_balanced(duals):
                return duals, gradient
        if not self._is_balanced(duals):
            duals = samples.loss.balance(samples.targets, samples.weights, duals)
        return duals, self.objective.combine_rows(duals)

    def _is_balanced(self, duals: Array) -> bool:
        """Return whether their sum is only rounding, which `excuse` then accounts for."""
        if not self.objective.design.constant:
            return True
        weights = self.objective.samples.weights
        imbalance = np.abs(weights @ duals)
        if imbalance.max() > EPS * max(duals.max(), -duals.min()):  # This spares a copy.
            return False
        return bool((imbalance <= EPS * (weights @ np.abs(duals))).all())

    def _orthogonal_duals(
        self, point: LinearPoint, start: Array | None
    ) -> tuple[Array, Array] | None:
        """Balance them, and remove any correlation towards an open end. None if that fails."""
        objective = self.objective
        part = objective.penalised
        needs_zero = self._is_towards_open_end(point.x[part])
        needs_zero |= self._open_below & self._open_above
        # Beside a kink a slope is at the end of its range, from where the step cannot move it.
        # Such a loss therefore needs a solver's dual variables.
        if objective.samples.loss.kinks and (
            start is None or needs_zero.sum() > _MOST_FREE_AT_KINKS
        ):
            return None
        start = point.slopes if start is None else start
        for _ in range(MOST_PROJECTIONS):
            zeros = np.zeros(len(needs_zero))
            duals, is_reached = project_duals(objective, point, start, needs_zero, zeros)
            if not is_reached:
                break
            dual_gradient = objective.combine_rows(duals)
            is_violated = self._is_towards_open_end(-dual_gradient.ravel()[part]) & ~needs_zero
            if not is_violated.any():
                return duals, dual_gradient
            needs_zero |= is_violated
        return None

    # Estimates, which cost no pass over the data and prove nothing.

    def estimate(self, point: LinearPoint) -> float | None:
        if point.is_bounded:
            return relative_gap(abs(point.fun - self.lower_bound), point.fun)
        if point.duals is not None:
            return self._estimate_by_duals(point, point.duals)
        if not point.has_gradient:
            return None
        gap = min(point.fun - self.lower_bound, self._gap_by_gradient(point))
        return relative_gap(abs(gap), point.fun)

    def _estimate_by_duals(self, point: LinearPoint, duals: Array) -> float | None:
        """Use a dual method's running sums, which a certificate would have to compute afresh."""
        objective = self.objective
        part = objective.penalised
        sums = point.dual_gradient
        if sums is None or not (point.has_value and objective.strong_convexity):
            return None
        bound = float(sums[part.stop :] @ point.x[part.stop :]) - min(
            objective.samples.conjugate(duals, scale) + of_penalty
            for scale, of_penalty in objective.penalty.scalings(-sums[part])
        )
        return relative_gap(abs(point.fun - max(bound, self.lower_bound)), point.fun)

    def _gap_by_gradient(self, point: LinearPoint) -> float:
        """Estimate the gap as if the intercept and the free coefficients were optimal.

        The last term, for what scaling the slopes costs in the loss, is exact for least squares.
        """
        penalty = self.objective.penalty
        w = point.x[self.objective.penalised]
        correlation = -point.gradient[self.objective.penalised]
        if self._has_free:
            correlation = correlation * ~self._is_towards_open_end(correlation)
        value = penalty.value(w)
        return min(
            value + of_penalty - scale * float(correlation @ w) + (1 - scale) ** 2 * point.value
            for scale, of_penalty in penalty.scalings(correlation)
        )
