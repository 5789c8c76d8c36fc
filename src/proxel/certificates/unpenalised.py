"""What a certificate must also show when some coefficients have no penalty.

Such coefficients can be large at no cost, which misleads the other certificates in three ways. A
small gradient may lie far from the optimum, if the columns nearly coincide. There may be no finite
optimum at all. And rounding the coefficients may spoil the model that they stand for.
"""

import math
from dataclasses import replace

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.decrement import NewtonProbe, Outlook
from proxel.certificates.recession import has_open_margins
from proxel.certificates.stationarity import Stationarity
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Certificate
from proxel.margins.columns import Columns
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint
from proxel.margins.row_source import RowBlock
from proxel.matrices import HasRows
from proxel.matrices.precise import precise_dot

_DECREMENT = "relative Newton decrement"
_ROUNDED = "relative rounding error"
_ADVICE = "Add a penalty on those coefficients, or merge or drop their columns."
_ADVICE_IF_NONCONVEX = (
    "This penalty does not hold back large coefficients. Make it stronger, which on a path means a "
    "larger eps, or add an l2 term to it."
)
_LEAST_NAMED = 1e-4  # A column with a smaller part in a direction of recession is not named.


def with_unpenalised(objective: LinearObjective, inner: Certifier) -> Certifier:
    """`inner`, with the checks of this module if the user's model has a coefficient to check."""
    below, above = objective.whole_penalty.open_ends()
    if objective.columns and np.any(below | above):
        return WithUnpenalised(objective, inner, objective.columns)
    return inner


class WithUnpenalised(Certifier):
    """Grants what `inner` grants only after a look at the coefficients that have no penalty."""

    def __init__(self, objective: LinearObjective, inner: Certifier, columns: Columns) -> None:
        self._objective = objective
        self._inner = inner
        self._columns = columns
        self._source = objective.row_source()
        offers = objective.samples.loss.offers
        self._has_hessian = offers >= {Capability.PER_ROW, Capability.GRADIENT}
        self._is_convex = Capability.CONVEXITY in offers and not objective.concave
        self._is_finite = False
        self._lowest = math.inf  # The least objective that a Newton step has promised.
        self._last: tuple[LinearPoint, Outlook] | None = None

    @property
    def duals(self) -> Array | None:  # type: ignore[override]
        return self._inner.duals

    @cached_property
    def _stationarity(self) -> Stationarity:
        return Stationarity(self._objective)

    @cached_property
    def _has_open_margins(self) -> bool:
        loss = self._objective.samples.loss
        if not self._has_hessian or loss.clips_residuals:
            return False
        return self._source.gather(has_open_margins, join=max)

    def certify(self, point: LinearPoint) -> Certificate:
        certificate = self._inner.certify(point)
        if certificate.no_optimum:
            return self._without_optimum(certificate, self._inner.recession)
        tol = self._objective.tolerance
        if self._may_recede():
            # Without an optimum a gap may never close, but the gradient still vanishes.
            error = min(certificate.error, self._stationarity.scaled_residual(point))
            if error <= tol:
                self._look_ahead(point, certificate)
        if self.recession is not None:
            error = min(certificate.error, self._stationarity.scaled_residual(point))
            reason = self._objective.samples.loss.no_optimum()
            found = replace(certificate, error=error, no_optimum=reason)
            return self._without_optimum(found, self.recession)
        if certificate.meets(tol) and self._needs_decrement(point, certificate):
            certificate = self._with_decrement(point, certificate)
        if certificate.meets(tol) and self._columns.basis.is_changed:
            certificate = self._with_rounding(point, certificate)
        return replace(certificate, remark=self._on_dependence(certificate.meets(tol)))

    def estimate(self, point: LinearPoint) -> float | None:
        estimate = self._inner.estimate(point)
        if estimate is None or self.recession is not None:
            return estimate
        return max(estimate, self._relative(point, point.fun - self._lowest))

    def polish(self, point: LinearPoint) -> None:
        self._inner.polish(point)

    def report(self, point: LinearPoint) -> dict[str, float]:
        report = self._inner.report(point)
        if self._columns.basis.is_changed and "gap" in report:
            report["gap"] += self._rounding_effect(point)
        return report

    def _relative(self, point: LinearPoint, fall: float) -> float:
        """A fall as a share of the objective.

        A fit that can be exact has no relative error, so the objective counts as at least `tol`
        times the null model's. A fall that passes thus is that of a scaled residual near `tol`.
        """
        size = max(point.fun, self._objective.tolerance * self._objective.null.fun)
        return fall / size if fall > 0 else 0.0

    def _may_recede(self) -> bool:
        return self.recession is None and not self._is_finite and self._has_open_margins

    def _needs_decrement(self, point: LinearPoint, certificate: Certificate) -> bool:
        """Not if there is a better proof: a gap, or an objective with nowhere left to fall."""
        if certificate.gap is not None or certificate.is_exact_fit:
            return False
        is_nearly_zero = self._relative(point, point.fun) <= self._objective.tolerance
        return self._has_hessian and self._is_convex and not is_nearly_zero

    def _look_ahead(self, point: LinearPoint, certificate: Certificate) -> Outlook:
        if self._last and self._last[0] is point:
            return self._last[1]
        objective = self._objective
        is_judged = self._needs_decrement(point, certificate)
        goal = objective.tolerance * max(point.fun, objective.tolerance * objective.null.fun)
        if is_judged and point.fun - self._lowest > goal:
            return Outlook(point.fun - self._lowest)
        passes = self._source.passes
        probe = NewtonProbe(point, self._source, self._may_recede())
        outlook = probe.look_ahead(enough=goal if is_judged else math.inf)
        objective.passes += self._source.passes - passes
        self._last = point, outlook
        if outlook.recession is not None:
            self.recession = outlook.recession
        # Under a nonconvex penalty, other coefficients are free at other points.
        self._is_finite |= outlook.is_finite and not objective.concave
        if is_judged:
            self._lowest = point.fun - min(outlook.fall, point.fun, 2 * goal)
        return outlook

    def _with_decrement(self, point: LinearPoint, certificate: Certificate) -> Certificate:
        error = self._relative(point, self._look_ahead(point, certificate).fall)
        if error <= certificate.error:
            return certificate
        return replace(certificate, error=error, name=_DECREMENT)

    def _rounding_effect(self, point: LinearPoint) -> float:
        """By how much the objective of the returned coefficients differs from the point's."""
        self._objective.passes += 2
        solution = self._objective.export(point.x).reshape(-1, self._objective.shape[1])
        shift = self._objective.shift
        return abs(self._source.gather(_change_of_loss, point.coefficients, solution, shift))

    def _with_rounding(self, point: LinearPoint, certificate: Certificate) -> Certificate:
        effect = self._rounding_effect(point)
        error = self._relative(point, effect)
        tol = self._objective.tolerance
        certificate = replace(certificate, is_at_floor=not error <= tol)
        if certificate.gap is not None:
            total = certificate.error + error
            return replace(certificate, gap=certificate.gap + effect, error=total)
        if error <= certificate.error:
            return certificate
        return replace(certificate, error=error, name=_ROUNDED)

    def _on_dependence(self, is_met: bool) -> str | None:
        dependence = self._columns.dependence
        if dependence is None:
            return None
        names = self._columns.names
        if len(dependence.weak) and not is_met:
            return (
                f"There is a near dependence in the {names.listed(dependence.in_weak)}. "
                "Drop a column, or replace it by its difference from the others."
            )
        if len(dependence.dependent):
            return (
                f"There is a dependence in the {names.listed(dependence.in_null)}, to within "
                "rounding, so other coefficients fit as well."
            )
        return None

    def _without_optimum(self, certificate: Certificate, direction: Array | None) -> Certificate:
        sentences = [str(certificate.no_optimum), _ADVICE]
        if self._objective.concave:
            sentences[-1] = _ADVICE_IF_NONCONVEX
        if direction is not None and len(columns := self._columns_of(direction)):
            listed = self._columns.names.listed(columns)
            sentences.insert(0, f"The coefficients grow without limit in the {listed}.")
        return replace(certificate, no_optimum=" ".join(sentences))

    def _columns_of(self, direction: Array) -> Array:
        """The user's columns that have a part in a direction, the largest part first."""
        objective = self._objective
        moves = self._columns.basis.outward(direction.reshape(objective.shape))[:-1]
        if objective.samples.loss.couples_classes:
            moves = moves - np.median(moves, axis=1, keepdims=True)
        deviations = np.sqrt(self._columns.design.variances)
        if dependence := self._columns.dependence:
            moves = _sparsest(moves, dependence.null_combinations, deviations)
        parts = deviations * np.abs(moves).max(axis=1)
        order = np.argsort(-parts, kind="stable")
        return order[parts[order] > _LEAST_NAMED * parts.max()]


def _sparsest(moves: Array, null_combinations: Array, deviations: Array) -> Array:
    """An equivalent direction in fewer columns.

    Beside an intercept, raising all levels of a category but one is the same as lowering that one.
    """
    for combination in null_combinations.T:
        parts = deviations * np.abs(combination)
        members = np.flatnonzero(parts > _LEAST_NAMED * parts.max())
        ratios = moves[members] / combination[members, None]
        commonest = np.quantile(ratios, 0.5, axis=0, method="lower")
        moves = moves - combination[:, None] * commonest
    return moves


def _change_of_loss(block: RowBlock, coefficients: Array, solution: Array, shift: Array) -> float:
    """The loss of `solution` on the user's columns, less that of the solver's `coefficients`."""
    given = offered(block.given, HasRows)
    slopes = solution[: given.d]
    if given.constant:
        products = given.precise_product(slopes, solution[-1], less=shift)
    else:  # A loss that ignores a constant is evaluated on centred columns.
        products = given.precise_product(slopes, -precise_dot(given.offsets, slopes))
    products[block.samples.weights == 0] = 0.0
    products = block.samples.visible_part(products)
    returned = block.samples.evaluate(block.with_offset(products))[0]
    return returned - block.samples.evaluate(block.margins(coefficients))[0]
