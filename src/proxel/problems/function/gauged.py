"""A function under `minimize`, whose variables may have any units."""

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.problem import Certificate
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.differenced import Differenced
from proxel.problems.function.judged import JudgedObjective
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import Oracle
from proxel.problems.function.scale_test import ScaleTest

_STILL_FALLS = "The gradient is small, but a step of the size of the variables lowers the function."
_SWAMPED = "A large constant in the function hides its differences: pass jac, or subtract it."
_LAST_DIGITS = 1000  # Roundings of a value. A sum of squares is often off by hundreds.
BY_DIFFERENCES = (
    "Stationary as far as finite differences can tell, with no decrease left to find. This rests "
    "on the differences: the residual is {residual:.2g}, with their error. Pass jac for a proof."
)


class GaugedObjective(JudgedObjective):
    """Its certificate adds the scale test to the residual.

    Attributes
    ----------
    neglected
        The variables that failed the latest scale test. A solver may take the hint, and empty it.
    is_exhausted
        Whether a quasi-Newton method has run out of steps, even from a fresh start. None if no
        such method is at work.
    """

    is_exhausted: bool | None = None
    _last: CompositePoint | None = None  # It has had its final judgement, and passed.

    def __init__(self, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        super().__init__(oracle, penalty, layout, x0)
        self._scale_test = ScaleTest(self, self.derivatives, self.trail)
        self.neglected: list[int] = []

    def certify(self, point: CompositePoint) -> Certificate:
        is_new = point.certificate is None
        certificate = super().certify(point)
        if is_new and not certificate.meets(self.tolerance) and self._is_lost_in_noise(point):
            self.polish(point)
        return super().certify(point)

    def _is_lost_in_noise(self, point: CompositePoint) -> bool:
        """Whether differences show no slope at all, to a solver that would not notice."""
        if self.is_exhausted is not None or not point.stencils:
            return False
        errors = self.derivatives.noise(point) * np.array(
            [each.amplification for each in point.stencils]
        )
        return bool(np.all(np.abs(self.subgradient(point, point.gradient)) <= 3 * errors))

    def objection(self, point: CompositePoint, *, is_final: bool) -> str | None:
        if objection := self._decrease_objection(point, is_final=is_final):
            return objection
        return self._scale_objection(point, is_final=is_final)

    def _scale_objection(self, point: CompositePoint, *, is_final: bool) -> str | None:
        """Once no solver can go on, only a fall over a fair share of a variable's size counts."""
        least_move = 1e-4 if is_final else max(1e-9, 1e3 * self.precision)
        slopes, fall = self.subgradient(point, point.gradient), self.variation(point)
        if (errors := self.derivatives.errors(point)) is not None:
            assert isinstance(self.derivatives, Differenced)
            is_blurred = norm(errors * np.maximum(np.abs(point.x), 1.0)) > self.tolerance
            if is_blurred and self.derivatives.is_swamped(point, fall):
                return _SWAMPED
            slopes = slopes * (np.abs(slopes) > 2 * errors)
        if not self.separable:
            residual = norm(slopes)
            return (
                _STILL_FALLS
                if residual and self._scale_test.falls_by_prox(point, residual, fall)
                else None
            )
        self.neglected = self._scale_test.neglected(point, slopes, fall, least_move)
        return _STILL_FALLS if self.neglected else None

    def last_digits(self, point: CompositePoint) -> float:
        """The change in the objective that rounding alone may cause."""
        return _LAST_DIGITS * self.precision * abs(point.fun)

    def passes_as_last(self, point: CompositePoint) -> bool:
        """Give `point` its final judgement early, and keep that certificate only if it passes.

        The solver has steps left, so this is only for a value that has no more digits to gain.
        Where the assumed noise is larger, it may hide real progress. A residual within the
        tolerance is left to `certify`, whose tests are stricter.
        """
        is_at_rounding = self.value_noise(point) <= self.last_digits(point)
        if not is_at_rounding or self.residual(point) <= self.tolerance:
            return False
        before = point.certificate
        self.is_exhausted = True
        self.polish(point)
        assert point.certificate is not None
        if point.certificate.meets(self.tolerance):
            self._last = point
            return True
        self.is_exhausted = False
        point.certificate = before
        return False

    def polish(self, point: CompositePoint) -> None:
        if point is self._last:
            return
        derivatives = self.derivatives
        certificate = self._judged(point, is_final=True)
        if isinstance(derivatives, Differenced) and not certificate.meets(self.tolerance):
            errors, slopes = derivatives.errors(point), self.subgradient(point, point.gradient)
            point.residual = norm(slopes) + point.slack + norm(errors)
            doubt = derivatives.doubt(point, slopes, self.variation(point))
            is_over = self.is_exhausted or self._is_lost_in_noise(point)
            if point.slack > max(self.tolerance, norm(errors)) or not is_over:
                doubt = doubt or "They show no slope, but the solver may have stopped short."
            doubt = doubt or self._decrease_objection(point, is_final=True)
            waiver = None if doubt else BY_DIFFERENCES.format(residual=point.residual)
            self.stall_advice = f"{derivatives.stall_advice} {doubt}"
            certificate = Certificate(error=point.residual, name="residual", waiver=waiver)
        point.certificate = certificate
