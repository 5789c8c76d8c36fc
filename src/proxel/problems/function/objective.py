"""A user's function during one solve, certified by the norm of a subgradient."""

import math
from typing import Any

import numpy as np

from proxel.core.arrays import EPS, Array, norm
from proxel.core.problem import Certificate, Objective, Point
from proxel.penalties.separable import Separable
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.differences import Differences
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import Oracle

_MOST_FAILURES = 100  # In a row. Backing off shortens a step far below rounding before that.


class FunctionPoint(Point):
    """A point, with what its certificate needs.

    Attributes:
        subgradient: An element of the penalty's subdifferential, if a prox gave the point.
        doubt: By how much rounding may have moved that element.
        estimate: The residual with the gradient of the point that the step came from.
    """

    objective: "FunctionObjective"

    def __init__(self, objective: "FunctionObjective", x: Array) -> None:
        super().__init__(objective, x)
        self.subgradient: Array | None = None
        self.doubt = 0.0
        self.estimate: float | None = None
        self.known_value: float | None = None
        self.known_gradient: Array | None = None
        self.residual: float | None = None

    @property
    def value(self) -> float:
        if self.known_value is None:
            self.known_value, self.known_gradient = self.objective.evaluate(self.x)
        return self.known_value

    @property
    def gradient(self) -> Array:
        value = self.value
        if self.known_gradient is None:
            self.known_gradient = self.objective.differentiate(self.x, value)
        return self.known_gradient


class FunctionObjective(Objective):
    default_max_iter = 10_000_000
    stall_advice = (
        "Check the gradient with proxel.check_gradient. If it is right, the function is not "
        "smooth here or rounding puts tol out of reach."
    )

    non_finite_advice = (
        "The objective may overflow, give NaN or be unbounded below; or see proxel.check_gradient."
    )

    def __init__(self, oracle: Oracle, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        super().__init__()
        self._oracle, self._penalty, self._layout = oracle, penalty, layout
        self.precision = float(np.finfo(oracle.dtype).eps)
        self.is_smooth = bool(self.separable and self.separable.is_smooth)
        self.strong_convexity = float(np.min(self.separable.l2)) if self.separable else 0.0
        self._differences = Differences(lambda x: self.evaluate(x)[0], penalty.lower, penalty.upper)
        self._failures = 0
        if not oracle.has_gradient:
            self.stall_advice = "Finite differences limit the accuracy: pass jac, or raise tol."
        self.start = self._enter(x0)

    def _enter(self, x0: Array) -> FunctionPoint:
        """`x0`, moved into the penalty's domain and given a subgradient there."""
        point = self.at(self.prox(x0, 0.0 if self.separable else 1e-300))
        if point.is_finite and not self.separable:
            step = 1e-7 * (norm(point.x) or 1.0) / (norm(point.gradient) or 1.0)
            point = self.prox_point(point.x - step * point.gradient, step)
        if not (point.is_finite and math.isfinite(point.fun)):
            raise ValueError(
                "The function or its gradient is not finite at x0. Start inside its domain."
            )
        return point

    def evaluate(self, x: Array) -> tuple[float, Array | None]:
        """The value, infinite outside the domain, and the gradient if it comes with it."""
        value, gradient = math.inf, None
        if np.isfinite(x).all():
            self.nfev += 1
            self.passes += 1
            if self._oracle.is_joint:
                self.njev += 1
                value, gradient = self._oracle.value_and_gradient(x)
            else:
                value = self._oracle.value(x)
        if math.isfinite(value) and (gradient is None or np.isfinite(gradient).all()):
            self._failures = 0
            return value, gradient
        self._failures += 1
        if self._failures > _MOST_FAILURES:
            raise FloatingPointError
        return math.inf, np.full(len(x), np.nan)

    def differentiate(self, x: Array, value: float) -> Array:
        self.njev += 1
        if self._oracle.has_gradient:
            return self._oracle.gradient(x)
        return self._differences.gradient(x, value)

    @property
    def separable(self) -> Separable | None:
        return self._penalty.separable

    @property
    def is_failing(self) -> bool:
        return self._failures > 0

    def at(self, x: Array) -> FunctionPoint:
        return FunctionPoint(self, x)

    def penalty_value(self, x: Array) -> float:
        return self._penalty.value(x)

    def prox(self, x: Array, step: float) -> Array:
        if self.separable:
            return self.separable.prox(x, step)
        return self._penalty.prox_and_value(x, step)[0]

    def prox_point(self, x: Array, step: float, origin: Point | None = None) -> FunctionPoint:
        if self.separable:
            point = self.at(self.separable.prox(x, step))
        else:
            moved, value = self._penalty.prox_and_value(x, step)
            point = self.at(moved)
            point.known_penalty = value
            point.subgradient, point.doubt = (x - moved) / step, 4 * EPS * norm(x) / step
        if origin is not None:
            point.estimate = norm(self.subgradient(point, origin.gradient))
        return point

    def subgradient(self, point: Any, gradient: Array) -> Array:
        if self.separable:
            return self.separable.least_subgradient(point.x, gradient)
        return gradient + (math.inf if point.subgradient is None else point.subgradient)

    def residual(self, point: Any) -> float:
        if point.residual is None:
            point.residual = norm(self.subgradient(point, point.gradient)) + point.doubt
            if not self._oracle.has_gradient and point.residual <= self.tolerance:
                point.residual += self._differences.error(point.x, point.value, point.gradient)
        return point.residual

    def certify(self, point: Point) -> Certificate:
        return Certificate(error=self.residual(point), name="residual")

    def estimate_error(self, point: Any) -> float | None:
        return point.estimate if point.known_gradient is None else 0.0  # Then certifying is free.

    def residual_goal(self) -> float:
        return self.tolerance

    def export(self, x: Array) -> Any:
        return self._layout.unpack(x.astype(self._oracle.dtype, copy=False))
