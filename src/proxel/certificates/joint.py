"""Certificates for a loss that ties the rows together, and has no conjugate.

Where the penalty covers every coefficient, the scaled gradient is the dual point, as in `duality`.
Unpenalised columns need a dual point that is orthogonal to them. A Newton step on those columns
gives one, by the inequality of `BoundLoss`. If the step is short, that point lies inside the dual's
domain, which also proves that the optimum is finite. If there is none, the steps never get short,
and they show a direction in which the loss falls for ever.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.duality import DualityGap
from proxel.certificates.stationarity import Stationarity
from proxel.core.capabilities import offered
from proxel.core.problem import Certificate
from proxel.core.verdict import relative_gap
from proxel.losses.joint import BoundLoss
from proxel.margins.joint import joint_hessian
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.tolerances import EPS, noise

_SHORT = 0.25  # The bound allows a step whose spreads add up to one, and rounding needs some room.
_FLAT = 1e-6  # A scaled gradient or curvature that may belong to a coefficient on its way out.
_LEVEL = 1e-9  # Margins that differ by this share of their range count as equal.


def find_recession(
    objective: LinearObjective, directions: Iterable[Array], open_ends: tuple[Array, Array]
) -> Array | None:
    """One of `directions` along which the loss falls for ever, if there is one.

    It is cut down to the penalty's open ends, and has a last entry of zero, like a point's `x`.
    """
    loss, units = offered(objective.samples.loss, BoundLoss), np.sqrt(objective.design.variances)
    for direction in directions:
        direction = direction * np.where(direction < 0, *open_ends)
        sizes = np.abs(direction) * units
        if not sizes.any():
            continue
        for kept in direction * (sizes > 1e-3 * sizes.max()), direction:
            move = np.append(kept, 0.0)
            gain, lag = loss.spreads(objective.at(move).margins[:, 0])
            if gain <= _LEVEL * lag and lag > _FLAT * sizes.sum():
                return move
    return None


class JointStationarity(Stationarity):
    """The scaled residual, unless the point or one of its largest entries can grow for ever."""

    def certify(self, point: LinearPoint) -> Certificate:
        objective, w, found = point.objective, point.x[:-1], super().certify(point)
        directions = [w]
        if found.error <= max(objective.tolerance, _FLAT):
            leading = np.argsort(-np.abs(w) * np.sqrt(objective.design.variances))
            pushes = np.abs(point.loss_gradient[:-1]) / np.sqrt(objective.design.variances)
            suspects = leading[(w[leading] != 0) & (pushes[leading] <= 10 * found.error)][:20]
            directions += [w * (np.arange(len(w)) == column) for column in suspects]
        below, above = map(np.asarray, objective.whole_penalty.open_ends())
        self.recession = find_recession(objective, directions, (below, above))
        if self.recession is None:
            return found
        reason = offered(objective.samples.loss, BoundLoss).no_optimum()
        return replace(found, error=0.0, no_optimum=reason)


class _Curvature:
    """The Hessian on some columns at a point, in the directions in which the loss varies at all."""

    def __init__(self, point: LinearPoint, columns: Array, bases: dict[bytes, Array]) -> None:
        """`bases` remembers those directions, which are the same at every point."""
        objective, loss = point.objective, offered(point.objective.samples.loss, BoundLoss)
        self.part = part = objective.operator.take_columns(columns)
        self.units, self._mass = np.sqrt(part.variances), loss.mass
        self.precision = EPS * (50 + math.sqrt(part.n))

        def scaled_hessian(margins: Array) -> Array:
            objective.passes += 2 * part.entries / max(objective.operator.entries, 1)
            hessian = joint_hessian(part, objective.samples, margins)[:-1, :-1]
            return np.nan_to_num(hessian / self.units / self.units[:, None], posinf=0, neginf=0)

        if (key := columns.tobytes()) not in bases:
            values, vectors = np.linalg.eigh(scaled_hessian(objective.null.margins))
            bases[key] = vectors[:, values > 8 * self.precision * values.max(initial=loss.mass)]
        basis = bases[key]
        self._values, vectors = np.linalg.eigh(basis.T @ scaled_hessian(point.margins) @ basis)
        self._vectors, self._is_known = basis @ vectors, self._values > self.precision * loss.mass

    @property
    def is_definite(self) -> bool:
        return bool(self._is_known.all())

    def step(self, gradient: Array) -> Array:
        vectors, values = self._vectors[:, self._is_known], self._values[self._is_known]
        return -(vectors @ (gradient / self.units @ vectors / values)) / self.units

    def flat_part(self, w: Array) -> Array:
        vectors = self._vectors[:, self._values < _FLAT * self._mass]
        return vectors @ (w * self.units @ vectors) / self.units


class JointGap(DualityGap):
    """The duality gap. Without any penalty, the scaled residual must meet the tolerance too.

    The gap is then the square of the coefficients' error, and would leave them half the digits that
    other unpenalised models have.
    """

    def __init__(self, objective: LinearObjective) -> None:
        super().__init__(objective)
        self._loss, d = offered(objective.samples.loss, BoundLoss), objective.design.d
        self._below, self._above = (np.broadcast_to(end, d) for end in self._open_ends)
        self._is_unpenalised = bool((self._below | self._above).all())
        self._bases = dict[bytes, Array]()

    @cached_property
    def _stationarity(self) -> Stationarity:
        return Stationarity(self.objective)

    def certify(self, point: LinearPoint) -> Certificate:
        found = super().certify(point)
        if self.recession is not None:
            return replace(found, error=0.0, no_optimum=self._loss.no_optimum())
        terms = float(np.sqrt(self.objective.design.all_variances) @ np.abs(point.x))
        hidden = self._loss.rounding(np.abs(point.margins).max(), point.drift + 4 * EPS * terms)
        gap = (found.gap or 0.0) + 2 * float(hidden)  # In the objective, and in its bound.
        found = replace(found, gap=gap, error=relative_gap(gap, point.fun))
        if self._is_unpenalised and self._loss.mass:
            residual = self._stationarity.certify(point)
            if residual.error > found.error:
                return replace(found, error=residual.error, name=residual.name)
        return found

    def estimate(self, point: LinearPoint) -> float | None:
        if self._is_unpenalised:
            return self._stationarity.estimate(point)
        if (estimate := super().estimate(point)) is None or not self._has_free:
            return estimate
        return max(estimate, self._free_gradient(point) ** 2)

    def _free_gradient(self, point: LinearPoint) -> float:
        """The largest scaled derivative that draws a coefficient towards an open end."""
        gradient, variances = point.gradient[:-1], self.objective.design.variances
        counts = self._is_unbounded(-gradient) & (variances > 0)
        sizes = np.abs(gradient[counts]) / np.sqrt(variances[counts])
        return float(sizes.max(initial=0.0)) / (self._loss.mass or 1.0)

    def raise_bound(self, point: LinearPoint, duals: Array | None, slack: float = 0.0) -> None:
        if not self._has_free:
            super().raise_bound(point, duals, slack)
        elif found := self._orthogonal_minorant(point):
            gradient, drop = found
            correlation, charge = self.excuse(point, gradient, 0.0)
            conjugate = float(gradient[:, 0] @ point.x) - point.value + drop
            for scale, cost in self.objective.penalty.scalings(correlation):
                bound = -scale * (conjugate + charge) - cost - noise(abs(conjugate) + cost)
                self.lower_bound = max(self.lower_bound, bound)

    def _orthogonal_minorant(self, point: LinearPoint) -> tuple[Array, float] | None:
        """The slope of a plane below the loss that rises towards no open end, and its depth."""
        objective, w, ends = self.objective, point.x[:-1], (self._below, self._above)
        if self.recession is None:
            self.recession = find_recession(objective, [w], ends)
        steepness, varies = self._free_gradient(point), objective.design.variances > 0
        if self.recession is not None or not steepness**2 <= max(1e3 * objective.tolerance, 1e-4):
            return None
        is_held = (self._is_unbounded(w) | (self._below & self._above)) & varies
        is_held |= self._is_unbounded(-point.gradient[:-1]) & varies
        for _ in range(4):
            if not len(columns := np.flatnonzero(is_held)):
                return point.gradient[:, None], 0.0
            curvature = _Curvature(point, columns, self._bases)
            if not (found := self._tilted(point, curvature)):
                if steepness <= _FLAT:  # The finite coefficients have settled.
                    directions = np.zeros((2, len(w)))
                    directions[0, columns] = curvature.step(point.gradient[columns])
                    directions[1, columns] = curvature.flat_part(w[columns])
                    self.recession = find_recession(objective, directions, ends)
                return None
            objective.passes += 1
            gradient = objective.operator.multiply_transposed(found[0])
            if not (unbounded := self._is_unbounded(-gradient[:-1, 0]) & varies & ~is_held).any():
                return gradient, found[1]
            is_held |= unbounded
        return None

    def _tilted(self, point: LinearPoint, curvature: _Curvature) -> tuple[Array, float] | None:
        """`g + H u`, orthogonal to the columns up to rounding, and `u . H u`; if `u` is short."""
        if not curvature.is_definite:
            return None
        part, multiply = curvature.part, self._loss.hessian_at(point.margins[:, 0])
        start = self.objective.samples.weigh(point.slopes)
        move, change = np.zeros_like(start), np.zeros_like(start)
        goal = curvature.precision * (self._loss.mass + math.sqrt(point.slope_squares))
        for attempt in range(5):
            self.objective.passes += part.entries / max(self.objective.operator.entries, 1)
            left = part.multiply_transposed(start + change)[:-1, 0]
            # Even a gradient of rounding's size must show that its step is short.
            if attempt and np.abs(left / curvature.units).max() <= goal:
                return start + change, abs(float(np.vdot(move, change)))
            step = part.multiply(np.append(curvature.step(left), 0.0)[:, None])
            move, change = move + step, change + multiply(step.T).T
            if not sum(self._loss.spreads(move[:, 0])) <= _SHORT:
                break
        return None
