"""Certificates for a loss that ties the rows together and has no usable conjugate, such as Cox's.

Any plane that lies below the loss, an *affine minorant*, gives a lower bound on the optimum: its
slope is a dual point, and its height bounds the conjugate there. If the penalty covers every
coefficient, the tangent plane will do, and `DualityGap` does the work.

A *free* coefficient can grow at no cost, towards an *open end* of the penalty. The plane must not
fall in such a direction, so the tangent is tilted. Let `g` and `H` be the gradient and Hessian in
the margins, and `u` the move of the margins under a Newton step on the free coefficients. Then
`g + H u` is orthogonal to their columns. If `u` is short, the plane with that slope lies below the
loss once it is lowered by `u . H u` (see `BoundLoss`), which also proves the optimum to be finite.

If there is no finite optimum, the steps never get short. They then point along a *direction of
recession*, in which the loss falls for ever.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.duality import MOST_PROJECTIONS, DualityGap
from proxel.certificates.stationarity import Stationarity
from proxel.core.capabilities import offered
from proxel.core.problem import Certificate
from proxel.core.verdict import relative_gap
from proxel.losses.joint import BoundLoss
from proxel.margins.joint import joint_hessian
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.tolerances import EPS, noise

# The minorant holds for a move whose spreads add up to one. This leaves a margin for rounding.
_SHORT_MOVE = 0.25

# The remaining values are empirical.
_FLAT = 1e-6  # A scaled gradient or curvature this small may belong to a diverging coefficient.
_TIED = 1e-9  # Margins that differ by this share of their range count as equal.
_MINOR_ENTRY = 1e-3  # A direction is first tried without entries under this share of its largest.
_MOST_SUSPECTS = 20  # The coefficients that are tried alone as directions of recession.
_SUSPECT_SLOPE = 10  # Their scaled derivatives are at most this multiple of the scaled residual.
_SHORT_SUM_ROUNDINGS = (
    50  # The roundings allowed in a sum over the rows, beside their count's root.
)
_RANK_MARGIN = 8  # An eigenvalue within this factor of its rounding error counts as zero.
_MOST_TILTS = 5  # A Newton step, and iterative refinements of it.
# A Hessian is worth its cost once the squared gradient of the free coefficients is under this
# multiple of the tolerance, or under this absolute value.
_NEAR_TOLERANCE = 1e3
_NEAR_OPTIMUM = 1e-4


def find_recession(objective: LinearObjective, directions: Iterable[Array]) -> Array | None:
    """Return one of `directions` along which the loss falls for ever, if there is one.

    Only its entries towards the penalty's open ends are kept. Like a point's `x`, it gets a last
    entry for the intercept, which is zero.
    """
    loss = offered(objective.samples.loss, BoundLoss)
    deviations = np.sqrt(objective.design.variances)
    open_below, open_above = objective.whole_penalty.open_ends()
    for direction in directions:
        direction = direction * np.where(direction < 0, open_below, open_above)
        sizes = np.abs(direction) * deviations
        if not sizes.any():
            continue
        # The small entries may belong to coefficients that stay finite.
        for candidate in direction * (sizes > _MINOR_ENTRY * sizes.max()), direction:
            move = np.append(candidate, 0.0)
            gain, lag = loss.spreads(objective.at(move).margins[:, 0])
            # No row gains on the row that it competes with, and some clearly fall behind.
            if gain <= _TIED * lag and lag > _FLAT * sizes.sum():
                return move
    return None


class JointStationarity(Stationarity):
    """The scaled residual, unless the point or one of its largest entries can grow for ever."""

    def certify(self, point: LinearPoint) -> Certificate:
        objective = point.objective
        certificate = super().certify(point)
        w = point.x[:-1]
        directions = [w]
        if certificate.error <= max(objective.tolerance, _FLAT):
            # A diverging coefficient is large, and the loss is flat along it.
            deviations = np.sqrt(objective.design.variances)
            slopes = np.abs(point.loss_gradient[:-1]) / deviations
            is_suspect = (w != 0) & (slopes <= _SUSPECT_SLOPE * certificate.error)
            largest_first = np.argsort(-np.abs(w) * deviations)
            suspects = largest_first[is_suspect[largest_first]][:_MOST_SUSPECTS]
            directions += [w * (np.arange(len(w)) == column) for column in suspects]
        self.recession = find_recession(objective, directions)
        if self.recession is None:
            return certificate
        reason = offered(objective.samples.loss, BoundLoss).no_optimum()
        return replace(certificate, error=0.0, no_optimum=reason)


class _Hessian:
    """The eigendecomposition of the Hessian on some columns, each scaled to unit deviation.

    Directions in which the loss is constant, as with dependent columns, are left out. They are the
    same at every point, so they are found at the null model, and `bases` caches the others.

    Attributes
    ----------
    precision
        The relative rounding error of a sum over the rows.
    is_definite
        Whether every eigenvalue is clear of rounding.
    """

    def __init__(self, point: LinearPoint, columns: Array, bases: dict[bytes, Array]) -> None:
        self._objective = objective = point.objective
        mass = offered(objective.samples.loss, BoundLoss).mass  # The scale of the curvatures.
        self.submatrix = objective.operator.take_columns(columns)
        self.deviations = np.sqrt(self.submatrix.variances)
        self.precision = EPS * (_SHORT_SUM_ROUNDINGS + math.sqrt(self.submatrix.n))
        key = columns.tobytes()
        if key not in bases:
            values, vectors = np.linalg.eigh(self._scaled_at(objective.null.margins))
            cutoff = _RANK_MARGIN * self.precision * values.max(initial=mass)
            bases[key] = vectors[:, values > cutoff]
        basis = bases[key]
        self._values, vectors = np.linalg.eigh(basis.T @ self._scaled_at(point.margins) @ basis)
        self._vectors = basis @ vectors
        self._is_positive = self._values > self.precision * mass
        self._is_flat = self._values < _FLAT * mass
        self.is_definite = bool(self._is_positive.all())

    def _scaled_at(self, margins: Array) -> Array:
        objective = self._objective
        objective.passes += 2 * self.submatrix.entries / max(objective.operator.entries, 1)
        hessian = joint_hessian(self.submatrix, objective.samples, margins)[:-1, :-1]
        scaled = hessian / self.deviations / self.deviations[:, None]
        return np.nan_to_num(scaled, posinf=0, neginf=0)

    def newton_step(self, gradient: Array) -> Array:
        """Return the Newton step within the directions whose curvature is clear of rounding."""
        vectors = self._vectors[:, self._is_positive]
        values = self._values[self._is_positive]
        return -(vectors @ (gradient / self.deviations @ vectors / values)) / self.deviations

    def flat_part(self, w: Array) -> Array:
        """Return the projection of `w` on the directions with almost no curvature."""
        vectors = self._vectors[:, self._is_flat]
        return vectors @ (w * self.deviations @ vectors) / self.deviations


class JointGap(DualityGap):
    """The duality gap. Without any penalty, the scaled residual must meet the tolerance too.

    The gap is then the square of the coefficients' error, and would leave them half the digits that
    other unpenalised models have.
    """

    def __init__(self, objective: LinearObjective) -> None:
        super().__init__(objective)
        self._loss = offered(objective.samples.loss, BoundLoss)
        self._is_unpenalised = bool(np.all(self._open_below | self._open_above))
        self._bases = dict[bytes, Array]()

    @cached_property
    def _stationarity(self) -> Stationarity:
        return Stationarity(self.objective)

    def certify(self, point: LinearPoint) -> Certificate:
        certificate = super().certify(point)
        if self.recession is not None:
            return replace(certificate, error=0.0, no_optimum=self._loss.no_optimum())
        terms = float(np.sqrt(self.objective.design.all_variances) @ np.abs(point.x))
        margin_error = point.drift + 4 * EPS * terms  # A few roundings of each term of a margin.
        rounding = self._loss.rounding(np.abs(point.margins).max(), margin_error)
        # The loss's own rounding enters twice: in the objective, and in its bound.
        gap = (certificate.gap or 0.0) + 2 * float(rounding)
        certificate = replace(certificate, gap=gap, error=relative_gap(gap, point.fun))
        if self._is_unpenalised and self._loss.mass:
            residual = self._stationarity.certify(point)
            if residual.error > certificate.error:
                return replace(certificate, error=residual.error, name=residual.name)
        return certificate

    def estimate(self, point: LinearPoint) -> float | None:
        if self._is_unpenalised:
            return self._stationarity.estimate(point)
        estimate = super().estimate(point)
        if estimate is None or not self._has_free:
            return estimate
        return max(estimate, self._free_slope(point) ** 2)

    def _free_slope(self, point: LinearPoint) -> float:
        """Return the largest scaled derivative along which the loss falls towards an open end."""
        gradient = point.gradient[:-1]
        variances = self.objective.design.variances
        counts = self._is_towards_open_end(-gradient) & (variances > 0)
        sizes = np.abs(gradient[counts]) / np.sqrt(variances[counts])
        return float(sizes.max(initial=0.0)) / (self._loss.mass or 1.0)

    def raise_bound(self, point: LinearPoint, duals: Array | None, slack: float = 0.0) -> None:
        if not self._has_free:
            super().raise_bound(point, duals, slack)
            return
        if self.recession is None:
            self.recession = find_recession(self.objective, [point.x[:-1]])
        minorant = self._orthogonal_minorant(point)
        if minorant is None:
            return
        gradient, depth = minorant
        correlation, rounding = self.excuse(point, gradient, 0.0)
        # `of_loss` and `of_penalty` bound the two conjugates.
        of_loss = float(gradient[:, 0] @ point.x) - point.value + depth
        for scale, of_penalty in self.objective.penalty.scalings(correlation):
            bound = -scale * (of_loss + rounding) - of_penalty - noise(abs(of_loss) + of_penalty)
            self.lower_bound = max(self.lower_bound, bound)

    def _orthogonal_minorant(self, point: LinearPoint) -> tuple[Array, float] | None:
        """Find a plane below the loss that falls towards no open end, if the point is near enough.

        Return its gradient in the coefficients, and how far below the loss it passes at the point.
        """
        objective = self.objective
        slope = self._free_slope(point)
        is_near = slope**2 <= max(_NEAR_TOLERANCE * objective.tolerance, _NEAR_OPTIMUM)
        if self.recession is not None or not is_near:
            return None
        varies = objective.design.variances > 0
        needs_zero = varies & (
            (self._open_below & self._open_above)
            | self._is_towards_open_end(point.x[:-1])
            | self._is_towards_open_end(-point.gradient[:-1])
        )
        if not needs_zero.any():
            return point.gradient[:, None], 0.0
        for _ in range(MOST_PROJECTIONS):
            columns = np.flatnonzero(needs_zero)
            hessian = _Hessian(point, columns, self._bases)
            tilted = self._tilt(point, hessian)
            if tilted is None:
                if slope <= _FLAT:  # The finite coefficients have settled.
                    self.recession = _recession_by_hessian(point, columns, hessian)
                return None
            duals, depth = tilted
            objective.passes += 1
            gradient = objective.operator.multiply_transposed(duals)
            is_violated = self._is_towards_open_end(-gradient[:-1, 0]) & varies & ~needs_zero
            if not is_violated.any():
                return gradient, depth
            needs_zero |= is_violated
        return None

    def _tilt(self, point: LinearPoint, hessian: _Hessian) -> tuple[Array, float] | None:
        """Return `g + H u`, orthogonal to the columns, and `u . H u`; or None if `u` is long."""
        if not hessian.is_definite:
            return None
        submatrix = hessian.submatrix
        hessian_times = self._loss.hessian_at(point.margins[:, 0])
        slopes = self.objective.samples.weigh(point.slopes)  # This is `g`,
        move = np.zeros_like(slopes)  # this is `u`,
        tilt = np.zeros_like(slopes)  # and this is `H u`.
        goal = hessian.precision * (self._loss.mass + math.sqrt(point.slope_squares))
        for steps_taken in range(_MOST_TILTS):
            self.objective.passes += submatrix.entries / max(self.objective.operator.entries, 1)
            gradient = submatrix.multiply_transposed(slopes + tilt)[:-1, 0]
            # Even a gradient of rounding's size must show that its step is short.
            if steps_taken and np.abs(gradient / hessian.deviations).max() <= goal:
                return slopes + tilt, abs(float(np.vdot(move, tilt)))
            step = submatrix.multiply(np.append(hessian.newton_step(gradient), 0.0)[:, None])
            move = move + step
            tilt = tilt + hessian_times(step.T).T
            if not sum(self._loss.spreads(move[:, 0])) <= _SHORT_MOVE:
                break
        return None


def _recession_by_hessian(point: LinearPoint, columns: Array, hessian: _Hessian) -> Array | None:
    """Try the Newton step on `columns`, and the part of the point that has no curvature."""
    newton_step, flat_part = np.zeros((2, len(point.x) - 1))
    newton_step[columns] = hessian.newton_step(point.gradient[columns])
    flat_part[columns] = hessian.flat_part(point.x[columns])
    return find_recession(point.objective, [newton_step, flat_part])
