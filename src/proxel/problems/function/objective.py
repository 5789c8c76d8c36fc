"""A user's function during one solve."""

from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.differences import Differences
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import Oracle
from proxel.problems.function.tabulated import TabulatedPenalty


class FunctionObjective(CompositeObjective):
    default_max_iter = 10_000_000
    stall_advice = (
        "Check the gradient with proxel.check_gradient. If it is right, the function is not "
        "smooth here or rounding puts tol out of reach."
    )
    non_finite_advice = (
        "The objective may overflow, give NaN or be unbounded below; or see proxel.check_gradient."
    )

    def __init__(self, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        self._oracle, self.precision = oracle, float(np.finfo(oracle.dtype).eps)
        if not oracle.has_gradient:
            self._differences = Differences(lambda x: self.at(x).value, *penalty.ends())
            self.stall_advice = "Finite differences limit the accuracy: pass jac, or raise tol."
        separable = penalty.separable
        self._tabulated = (
            TabulatedPenalty(separable, len(x0)) if separable and not separable.is_smooth else None
        )
        super().__init__(penalty, layout, x0)

    def compute(self, point: CompositePoint) -> tuple[float, Array | None]:
        if self._oracle.is_joint:
            return self._value_and_gradient(point.x)
        return self._penalty.add_concave(point.x, self._oracle.value(point.x), None), None

    def _value_and_gradient(self, x: Array, *more: Array) -> tuple[float, Array]:
        value, gradient = self._oracle.value_and_gradient(x, *more)
        return self._penalty.add_concave(x, value, gradient), gradient

    def differentiate(self, point: CompositePoint) -> Array:
        if not self._oracle.has_gradient:
            return self._differences.gradient(point.x, point.value)
        gradient = self._oracle.gradient(point.x)
        self._penalty.add_concave(point.x, 0.0, gradient)
        return gradient

    def subgradient(self, point: CompositePoint, gradient: Array) -> Array:
        if self._tabulated:
            return self._tabulated.face(point.x, gradient)[0]
        return super().subgradient(point, gradient)

    def _measure(self, point: CompositePoint) -> float:
        residual = super()._measure(point)
        if not self._oracle.has_gradient and residual <= self.tolerance:
            residual += self._differences.error(point.x, point.value, point.gradient)
        return residual

    def residual_goal(self) -> float:
        return self.tolerance

    def export(self, x: Array) -> Any:
        return super().export(x.astype(self._oracle.dtype, copy=False))
