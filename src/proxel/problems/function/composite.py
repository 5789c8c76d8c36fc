"""A smooth function plus block penalties during one solve, certified by a subgradient's norm."""

import math
import time
from abc import abstractmethod
from typing import Any

import numpy as np

from proxel.arrays import Array, all_finite, norm
from proxel.core.problem import Certificate, Objective, Point
from proxel.core.solver import Stalled
from proxel.penalties.forms import Separable
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.differences import Stencil
from proxel.problems.function.layout import Layout
from proxel.tolerances import EPS, TINY

_MOST_FAILURES = 100  # In a row. Backing off shortens a step far below rounding before that.
# As a share of `x`. It hardly moves a point, yet rounding leaves eight digits of its subgradient.
_SHORT_STEP = 1e-7


class OutsideDomain(ValueError):
    """The start is no point of the function's domain."""

    def __str__(self) -> str:
        what = self.args[0] if self.args else "The function or its gradient"
        return f"{what} is not finite at x0. Start inside its domain."


class CompositePoint(Point):
    """A point, with what its certificate needs.

    Attributes
    ----------
    subgradient
        An element of the penalty's subdifferential, if a prox gave the point.
    slack
        By how much rounding may have moved that element, plus any slack of an inexact prox.
    estimate
        The residual with the gradient of the point that the step came from.
    byproduct
        What else the objective found while it evaluated the point.
    seconds
        What its value took.
    stencils, defects
        The second-order differences behind its gradient, and their checks, if it has them.
    """

    objective: "CompositeObjective"

    def __init__(self, objective: "CompositeObjective", x: Array) -> None:
        super().__init__(objective, x)
        self.subgradient: Array | None = None
        self.slack = 0.0
        self.seconds = 0.0
        self.estimate: float | None = None
        self.known_value: float | None = None
        self.known_gradient: Array | None = None
        self.residual: float | None = None
        self.byproduct: Any = None
        self.certificate: Certificate | None = None
        self.stencils: list[Stencil] | None = None
        self.defects: Array | None = None

    def replace_gradient(self, gradient: Array) -> None:
        self.objective.njev += 1
        self.known_gradient = gradient
        self.residual = self.certificate = self.defects = None

    @property
    def value(self) -> float:
        if self.known_value is None:
            self.known_value, self.known_gradient = self.objective.evaluate(self)
        return self.known_value

    @property
    def gradient(self) -> Array:
        if self.known_value is None:  # The gradient may come with the value.
            self.known_value, self.known_gradient = self.objective.evaluate(self)
        if self.known_gradient is None:
            self.objective.njev += 1
            self.known_gradient = self.objective.timed_gradient(self)
        return self.known_gradient


class CompositeObjective(Objective[CompositePoint]):
    """A subclass supplies `compute`, and is ready for it before it calls this constructor.

    Attributes
    ----------
    walls
        If set, the bounds to which every point is clipped.
    prox_calls, quickest_prox
        How often a proximal map that ties variables together has run, and its least seconds.
    seconds_in_calls, quickest_call
        The time of all evaluations of `f`, and the least of one.
    """

    walls: Separable | None = None
    prox_calls = 0
    seconds_in_calls = 0.0
    quickest_prox = quickest_call = math.inf

    def __init__(self, penalty: BlockPenalty, layout: Layout, x0: Array) -> None:
        super().__init__()
        self._penalty = penalty.for_solve(lambda value: self.tolerance)
        self._layout, self._failures = layout, 0
        self.is_smooth = bool(self.separable and self.separable.is_smooth)
        self.strong_convexity = (
            float(np.min(self.separable.l2)) if self.separable and self.separable.has_l2 else 0.0
        )
        self.start = self._enter(x0)

    @abstractmethod
    def compute(self, point: CompositePoint) -> tuple[float, Array | None]:
        """The value, and the gradient if it comes with it."""

    def differentiate(self, point: CompositePoint) -> Array:
        """The gradient, where `compute` leaves it out."""
        raise NotImplementedError

    def timed_gradient(self, point: CompositePoint) -> Array:
        began = time.perf_counter()
        gradient = self.differentiate(point)
        seconds = time.perf_counter() - began
        self.seconds_in_calls += seconds
        self.quickest_call = min(self.quickest_call, point.seconds + seconds)
        return gradient

    def _enter(self, x0: Array) -> CompositePoint:
        """`x0`, moved into the penalty's domain and given a subgradient there."""
        point = self.at(self.prox(x0, 0.0 if self.separable else TINY))
        point = self.certifiable(point)
        if not (point.is_finite and math.isfinite(point.fun)):
            raise OutsideDomain
        return point

    def certifiable(self, point: CompositePoint) -> CompositePoint:
        if self.separable or point.subgradient is not None or not point.is_finite:
            return point
        step = _SHORT_STEP * (norm(point.x) or 1.0) / (norm(point.gradient) or 1.0)
        return self.prox_point(point.x - step * point.gradient, step)

    def unpack(self, x: Array) -> Any:
        return self._layout.unpack(x)

    def pack(self, name: str, value: Any) -> Array:
        return self._layout.pack(name, value)

    def evaluate(self, point: CompositePoint) -> tuple[float, Array | None]:
        """`compute`, counted, and infinite outside the domain."""
        if self.evaluations_left < 1:
            raise Stalled
        self.evaluations_left -= 1
        value, gradient = math.inf, None
        if all_finite(point.x):
            began = time.perf_counter()
            value, gradient = self.compute(point)
            point.seconds = time.perf_counter() - began
            self.seconds_in_calls += point.seconds
            if gradient is not None:
                self.quickest_call = min(self.quickest_call, point.seconds)
            self.nfev += 1
            self.passes += 1
            self.njev += gradient is not None
        if math.isfinite(value) and (gradient is None or all_finite(gradient)):
            self._failures = 0
            return value, gradient
        self._failures += 1
        if self._failures > _MOST_FAILURES:
            raise FloatingPointError
        return math.inf, np.full(len(point.x), np.nan)

    @property
    def separable(self) -> Separable | None:
        return self._penalty.separable

    @property
    def is_failing(self) -> bool:
        return self._failures > 0

    def keep_within_bounds(self) -> None:
        self.walls = self._penalty.box if self._penalty.box.has_bounds else None

    def at(self, x: Array) -> CompositePoint:
        return CompositePoint(self, self.walls.clip(x) if self.walls else x)

    def penalty_value(self, x: Array) -> float:
        return self._penalty.value(x)

    def prox(self, x: Array, step: float) -> Array:
        if self.separable:
            return self.separable.prox(x, step)
        return self._penalty.prox_and_value(x, step)[0]

    def prox_point(self, x: Array, step: float, origin: Point | None = None) -> CompositePoint:
        if self.separable:
            point = self.at(self.separable.prox(x, step))
        else:
            began = time.perf_counter()
            moved, value = self._penalty.prox_and_value(x, step)
            self.quickest_prox = min(self.quickest_prox, time.perf_counter() - began)
            self.prox_calls += 1
            point = self.at(moved)
            point.known_penalty = value
            point.subgradient, slack = self._penalty.subgradient(moved, (x - moved) / step)
            point.slack = slack + 4 * EPS * norm(x) / step
        if origin is not None:
            point.estimate = norm(self.subgradient(point, origin.gradient))
        return point

    def subgradient(self, point: CompositePoint, gradient: Array) -> Array:
        if self.separable:
            return self.separable.least_subgradient(point.x, gradient)
        return gradient + (math.inf if point.subgradient is None else point.subgradient)

    def residual(self, point: CompositePoint) -> float:
        if point.residual is None:
            point.residual = self._measure(point)
        return point.residual

    def _measure(self, point: CompositePoint) -> float:
        return norm(self.subgradient(point, point.gradient)) + point.slack

    def certify(self, point: CompositePoint) -> Certificate:
        return Certificate(error=self.residual(point), name="residual")

    def estimate_error(self, point: CompositePoint) -> float | None:
        return point.estimate if point.known_gradient is None else 0.0  # Then certifying is free.

    def export(self, x: Array) -> Any:
        return self._layout.unpack(x)
