"""A function with constraints during one solve, certified by its KKT conditions."""

import copy
import math
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import lsmr

from proxel.arrays import Array, norm
from proxel.core.capabilities import offered
from proxel.core.problem import Certificate
from proxel.problems.constraints.rows import Constraints, Linearisation
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint, OutsideDomain
from proxel.problems.function.decrease_test import Standing, accuracy
from proxel.problems.function.gauged import BY_DIFFERENCES, GaugedObjective
from proxel.problems.function.layout import Layout
from proxel.problems.function.objective import FunctionObjective
from proxel.problems.function.oracle import Oracle

_INFEASIBLE = (
    "The constraints seem to be infeasible: no step from this point lessens their violation of "
    "{violation:.2g}. If they are not convex, another start may meet them."
)
_VIOLATED = "A constraint is violated by {share:.2g} of the size of its terms."
_OFF_LIMITS = "The constraints are so far from their limits that it matters to the objective."
_VANISHED = 1e-6  # A variable that goes to zero keeps this share of its largest size.


class ConstrainedPoint(CompositePoint):
    """A point with estimates of the multipliers.

    Attributes
    ----------
    duals
        The Lagrangian is `f + duals . c`, so they are positive at upper limits.
    twin
        The same point in the subproblem that found it.
    is_final
        Whether that subproblem's solver could go no further.
    is_least_violation
        Whether ever larger weights on the constraints have failed to lessen their violation.
    """

    objective: "ConstrainedObjective"
    duals: Array
    twin: CompositePoint | None = None
    is_final = is_least_violation = False
    _rows: Linearisation | None = None
    _row_sizes: Array | None = None

    @property
    def rows(self) -> Linearisation:
        if self._rows is None:
            self._rows = Linearisation(self.objective.constraints, self.x)
        return self._rows

    @property
    def violation(self) -> float:
        return float(np.abs(self.rows.excess).max(initial=0.0))

    @property
    def row_sizes(self) -> Array:
        """Each row's own unit: by how much it changes if the variables move by their sizes."""
        if self._row_sizes is None:
            sizes = np.maximum(np.abs(self.x), _VANISHED * self.objective.largest)
            self._row_sizes = np.nan_to_num(self.rows.row_norms(sizes), posinf=0.0)
        return self._row_sizes

    @property
    def row_rounding(self) -> Array:
        return 4 * self.objective.precision * (np.abs(self.rows.values) + self.row_sizes)

    @property
    def relative_violation(self) -> float:
        """The largest violation beyond rounding, as a share of its row's size. At most 1."""
        if not self.violation:
            return 0.0
        excess = np.abs(self.rows.excess) - self.row_rounding
        is_violated = excess > 0
        shares = excess[is_violated] / np.maximum(self.row_sizes, excess)[is_violated]
        return float(shares.max(initial=0.0))

    def with_duals(self, duals: Array) -> Self:
        other = copy.copy(self)
        other.duals = duals
        other.residual = None
        other.certificate = None
        return other


class ConstrainedObjective(FunctionObjective):
    """Only the augmented Lagrangian method works on it, through subproblems.

    Attributes
    ----------
    largest
        The largest size that each variable has had. The subproblems keep it up to date.
    """

    start: ConstrainedPoint
    is_ranked_by_value = False
    _may_go_forward = False  # Progress does not show in the values of `f`.
    _may_be_constant = True  # Then any point that meets the constraints is wanted.

    def __init__(
        self,
        oracle: Oracle,
        penalty: BlockPenalty,
        layout: Layout,
        x0: Array,
        constraints: Constraints,
    ) -> None:
        self.constraints = constraints
        self._no_duals = np.zeros(len(constraints.lower))
        super().__init__(oracle, penalty, layout, x0)
        self.largest = np.abs(self.start.x)
        self.parts = oracle, self._penalty, layout
        self.stall_advice += " The constraints' gradients may also be wrong, or dependent here."

    def at(self, x: Array) -> ConstrainedPoint:
        point = ConstrainedPoint(self, x)
        point.duals = self._no_duals
        return point

    def _enter(self, x0: Array) -> ConstrainedPoint:
        point = offered(super()._enter(x0), ConstrainedPoint)
        if not np.isfinite(point.rows.values).all():
            raise OutsideDomain("A constraint")
        return point

    def entered(self, x: Array) -> ConstrainedPoint:
        """Another start, within the domain of the penalty."""
        return self._enter(x)

    def _slopes(self, point: ConstrainedPoint) -> Array:
        return self.subgradient(point, point.gradient + point.rows.pull_back(point.duals))

    def _room(self, point: ConstrainedPoint) -> Array:
        """How far each row is inside the limit that the sign of its multiplier names."""
        values, limits = point.rows.values, self.constraints
        room = np.where(point.duals > 0, limits.upper - values, values - limits.lower)
        return np.where(point.duals == 0, 0.0, room)

    def _complementarity(self, point: ConstrainedPoint) -> float:
        """A multiplier belongs only to a row that is at its limit."""
        return norm(np.clip(self._room(point), 0.0, np.abs(point.duals)))

    def standing(self, point: ConstrainedPoint) -> Standing:
        """Where a constraint holds the objective at zero, the terms that cancel give it a size."""
        size = abs(point.fun)
        if point.duals.any():
            sizes = np.maximum(np.abs(point.x), 0.01 * self.largest)
            size += 1e-3 * float(np.abs(point.gradient) @ sizes)
        return Standing(size, abs(self.start.fun - point.fun))

    def _allowed_gap(self, point: ConstrainedPoint) -> float:
        """What the rows' distances from their limits may be worth, at their multipliers."""
        size, fall = self.standing(point)
        variation = max(fall, float(np.abs(point.duals) @ point.row_sizes))
        return max(
            accuracy(self) * min(size, variation),
            self.relative_tolerance * fall,
            accuracy(self) ** 2 * fall,
        )

    def row_tolerances(self, point: ConstrainedPoint) -> Array:
        """How near its limit each row must come, as far as rounding lets it."""
        tolerances = np.minimum(
            self.tolerance, min(self.tolerance, accuracy(self)) * point.row_sizes
        )
        if count := np.count_nonzero(point.duals):
            tolerances = np.fmin(tolerances, self._allowed_gap(point) / count / np.abs(point.duals))
        return np.maximum(tolerances, point.row_rounding)

    def _plain_residual(self, point: ConstrainedPoint) -> float:
        return math.hypot(norm(self._slopes(point)), self._complementarity(point)) + point.slack

    def _difference_error(self, point: ConstrainedPoint) -> float:
        errors = self.derivatives.errors(point)
        return (0.0 if errors is None else norm(errors)) + point.rows.error(point.duals)

    def _measure(self, point: CompositePoint) -> float:
        point = offered(point, ConstrainedPoint)
        residual = self._plain_residual(point)
        if max(residual, point.violation) <= self.tolerance:
            return self._difference_error(point) + self._plain_residual(point)
        return residual

    def estimate_error(self, point: CompositePoint) -> float | None:
        return offered(point, ConstrainedPoint).violation * (not self._is_last(point))

    def _is_last(self, point: Any) -> bool:
        return point.is_final or point.is_least_violation

    def certify(self, point: CompositePoint) -> Certificate:
        point = offered(point, ConstrainedPoint)
        if point.certificate is None:
            violation = point.violation
            errors = {
                "KKT residual": self.residual(point),
                "constraint violation": violation,
                "relative constraint violation": point.relative_violation,
            }
            name = max(errors, key=errors.__getitem__)
            error = errors[name]
            point.certificate = Certificate(
                error=error,
                name=name,
                objection=self._objection(point) if error <= self.tolerance else None,
                waiver=self._waiver(point) if point.is_final and error > self.tolerance else None,
                infeasible=_INFEASIBLE.format(violation=violation)
                if point.is_least_violation
                else None,
            )
        return point.certificate

    def _objection(self, point: ConstrainedPoint) -> str | None:
        """The tests for a decrease run on the subproblem, where leaving a limit has its price."""
        if point.relative_violation > accuracy(self):
            return _VIOLATED.format(share=point.relative_violation)
        distances = np.maximum(np.abs(self._room(point)) - point.row_rounding, 0.0)
        if np.abs(point.duals) @ distances > self._allowed_gap(point):
            return _OFF_LIMITS
        if point.twin is None:
            return "The start has not been tested on the scale of its variables."
        subproblem = offered(point.twin.objective, GaugedObjective)
        return subproblem.objection(point.twin, is_final=point.is_final)

    def _waiver(self, point: ConstrainedPoint) -> str | None:
        has_differences = self.derivatives.is_costly or self.constraints.is_differenced
        if (
            not has_differences
            or max(point.violation, self._complementarity(point)) > self.tolerance
        ):
            return None
        error, residual = self._difference_error(point), self._plain_residual(point)
        steepest = max(norm(point.gradient), norm(self.start.gradient))
        is_hidden = (
            residual <= self.tolerance + 3 * error and error <= self.precision ** (1 / 3) * steepest
        )
        if not is_hidden or self._objection(point):
            return None
        point.residual = residual + error
        return BY_DIFFERENCES.format(residual=point.residual)

    def refitted(self, point: ConstrainedPoint) -> ConstrainedPoint:
        """With least-squares multipliers, if they are better.

        Those of a subproblem carry the rounding of the constraints, times their large weights.
        """
        active, matrix = np.flatnonzero(point.duals), point.rows.matrix()
        if matrix is None or not len(active):
            return point
        gradients = matrix[active].T
        if self.separable:
            gradients = gradients * self.separable.active_set(point.x)[0][:, None]
        lengths = np.sqrt(gradients.power(2).sum(axis=0))
        lengths[lengths == 0] = 1.0
        limit, duals = min(5 * len(active) + 20, 500), point.duals.copy()
        duals[active] -= (
            lsmr(gradients / lengths, self._slopes(point), 0, 1e-14, 1e-14, 1e14, limit)[0]
            / lengths
        )
        other = point.with_duals(duals)
        return other if self._plain_residual(other) < self._plain_residual(point) else point

    def conclusions(self, point: CompositePoint) -> dict[str, Any]:
        point = offered(point, ConstrainedPoint)
        found = {"violation": point.violation, "multipliers": 0.0 - point.duals}
        return super().conclusions(point) | found
