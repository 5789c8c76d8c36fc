"""A function's certificate beyond its residual: whether a decrease is left, or only noise."""

from dataclasses import replace

from proxel.arrays import Array
from proxel.core.problem import Certificate
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.decrease_test import STILL_PROMISES, DecreaseTest, Standing
from proxel.problems.function.floor import NoiseFloor
from proxel.problems.function.layout import Layout
from proxel.problems.function.objective import FunctionObjective
from proxel.problems.function.oracle import Oracle
from proxel.problems.function.trail import Trail


class JudgedObjective(FunctionObjective):
    """A user's function under `minimize`, or a finite sum.

    Attributes
    ----------
    floor
        None if the gradient comes from differences, which keep track of their own noise.
    """

    _watches_noise = True
    floor_advice = "The gradient is down to its own noise, or jumps here: raise tol."

    def __init__(self, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        super().__init__(oracle, penalty, layout, x0)
        self.trail = Trail(self.start.x)
        self.decrease_test = DecreaseTest(self, self.derivatives, self.trail)
        self.floor: NoiseFloor | None = None
        if self._watches_noise and not self.derivatives.is_costly:
            self.floor = NoiseFloor(self, self.derivatives, self.trail)

    def variation(self, point: CompositePoint) -> float:
        """How far the objective has fallen."""
        return max(self.start.fun - point.fun, 0.0)

    def standing(self, point: CompositePoint) -> Standing:
        return Standing(point.fun, self.variation(point))

    def note(self, point: CompositePoint) -> None:
        """Learn from an iterate, which spares the tests some evaluations."""
        self.trail.note(point)

    def objection(self, point: CompositePoint, *, is_final: bool) -> str | None:
        """Why a point with a small residual is no solution, if that is due to the units."""
        return self._decrease_objection(point, is_final=is_final)

    def _decrease_objection(self, point: CompositePoint, *, is_final: bool) -> str | None:
        if self.decrease_test.fails(point, self.standing(point), is_final=is_final):
            return STILL_PROMISES
        return None

    def estimate_error(self, point: CompositePoint) -> float | None:
        estimate = super().estimate_error(point)
        if self.floor and estimate and point.known_value is not None:
            self.floor.note(point, estimate)
            if self.floor.is_due(point):
                return 0.0  # This proves nothing. It makes the driver call `certify`.
        return estimate

    def certify(self, point: CompositePoint) -> Certificate:
        if point.certificate is None:
            point.certificate = self._judged(point, is_final=False)
        return point.certificate

    def polish(self, point: CompositePoint) -> None:
        point.certificate = self._judged(point, is_final=True)

    def _judged(self, point: CompositePoint, *, is_final: bool) -> Certificate:
        """`is_final` says that no solver can go on."""
        certificate = super().certify(point)
        if not is_final:
            self.note(point)
        if self.floor:
            self.floor.note(point, certificate.error)
        if certificate.error <= self.tolerance:
            return replace(certificate, objection=self.objection(point, is_final=is_final))
        floor = self.floor
        if not (floor and point.is_finite):
            return certificate
        if not (is_final or (floor.is_due(point) and floor.is_reached(point))):
            return certificate
        waiver = floor.waiver(point)
        if waiver and not self._decrease_objection(point, is_final=True):
            return replace(certificate, waiver=waiver)
        return replace(certificate, is_at_floor=not self.separable and floor.is_reached(point))
