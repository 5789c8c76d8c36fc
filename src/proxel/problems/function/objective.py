"""A user's function during one solve."""

import math
from typing import Any

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.capabilities import offered
from proxel.core.problem import Point
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.differenced import Differenced
from proxel.problems.function.differences import Differences
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import Oracle
from proxel.problems.function.tabulated import TabulatedPenalty


class FunctionObjective(CompositeObjective):
    default_max_iter = 10_000_000
    _may_go_forward = True
    _may_be_constant = False
    non_finite_advice = (
        "The objective may overflow, give NaN or be unbounded below; or see proxel.check_gradient."
    )

    def __init__(self, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        self._oracle, self.precision = oracle, float(np.finfo(oracle.dtype).eps)
        self.derivatives = self._derivatives_within(*penalty.ends())
        self.stall_advice = self.derivatives.stall_advice
        separable = penalty.separable
        self._tabulated = (
            TabulatedPenalty(separable, np.ones(len(x0)))
            if separable and not separable.is_smooth
            else None
        )
        self._is_connection_checked = False
        super().__init__(penalty, layout, x0)

    def _derivatives_within(self, lower: Array, upper: Array) -> Derivatives:
        if self._oracle.has_gradient:
            return Derivatives(self._given_gradient, lower, upper)
        differences = Differences(self._counted_value, lower, upper, self.precision)
        return Differenced(differences, may_go_forward=self._may_go_forward)

    def compute(self, point: CompositePoint) -> tuple[float, Array | None]:
        if self._oracle.is_joint:
            return self._value_and_gradient(point.x)
        return self._penalty.add_concave(point.x, self._oracle.value(point.x), None), None

    def _value_and_gradient(self, x: Array, *more: Array) -> tuple[float, Array]:
        value, gradient = self._oracle.value_and_gradient(x, *more)
        if not self._is_connection_checked and math.isfinite(value):
            self._is_connection_checked = True
            bounds = self.derivatives.lower, self.derivatives.upper
            self._oracle.check_connection(
                x, gradient, bounds, *more, may_be_constant=self._may_be_constant
            )
        return self._penalty.add_concave(x, value, gradient), gradient

    def _counted_value(self, x: Array) -> float:
        self.nfev += 1
        self.passes += 1
        return self._penalty.add_concave(x, self._oracle.value(x), None)

    def _given_gradient(self, x: Array) -> Array:
        gradient = self._oracle.gradient(x)
        self._penalty.add_concave(x, 0.0, gradient)
        return gradient

    def differentiate(self, point: CompositePoint) -> Array:
        return self.derivatives.gradient(point)

    def value_noise(self, point: Point) -> float:
        if self.derivatives.is_costly:
            return 4 * self.derivatives.noise(offered(point, CompositePoint))
        measured = self.derivatives.noise(offered(point, CompositePoint))
        return max(super().value_noise(point), 4 * measured)

    def subgradient(self, point: CompositePoint, gradient: Array) -> Array:
        if self._tabulated:
            return self._tabulated.face(point.x, gradient)[0]
        return super().subgradient(point, gradient)

    def _measure(self, point: CompositePoint) -> float:
        residual = super()._measure(point)
        if residual <= self.tolerance and (errors := self.derivatives.errors(point)) is not None:
            return super()._measure(point) + norm(errors)
        return residual

    def conclusions(self, point: CompositePoint) -> dict[str, Any]:
        of_penalty = np.zeros(len(point.x))
        self._penalty.add_concave(point.x, 0.0, of_penalty)
        return {"jac": self.export(point.gradient - of_penalty)}

    def residual_goal(self) -> float:
        return self.tolerance

    def export(self, x: Array) -> Any:
        return super().export(x.astype(self._oracle.dtype, copy=False))
