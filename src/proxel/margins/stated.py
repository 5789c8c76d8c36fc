"""A linear model in the coordinates in which the user states it, for a solver of their own.

Proxel's solvers centre the columns and rescale the intercept. A proximal term in those coordinates
would not be the one that the user's formulas assume.
"""

from typing import Any

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.checks import as_real_array
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Certificate, Objective, Point, Terms
from proxel.margins.point import MarginModel, MarginPoint
from proxel.matrices import HasGram


class StatedPoint(Point):
    objective: "StatedObjective"

    @cached_property
    def source(self) -> MarginPoint:
        model = self.objective.model
        return model.at(model.inward(self.objective.unpack(self.x)))

    @property
    def value(self) -> float:
        return self.source.value

    @cached_property
    def gradient(self) -> Array:
        return self.objective.outward_gradient(self.source.gradient)


class StatedObjective(Objective[StatedPoint]):
    """`x` is a flattened solution: the coefficients, and then the intercept if there is one."""

    def __init__(self, model: MarginModel, start: Point) -> None:
        self.model = model
        self.ran = model.ran
        self.details = model.details
        self.strong_convexity = model.strong_convexity
        self.is_smooth = model.is_smooth
        stated = model.export(start.x)
        self._shape = stated.shape
        self.terms = Terms.of(model.design.n, stated.size)
        self.start = self.at(stated.ravel())

    @property
    def passes(self) -> float:
        return self.model.passes

    @passes.setter
    def passes(self, count: float) -> None:
        self.model.passes = count

    @property
    def separable(self) -> None:
        return None

    def at(self, x: Array) -> StatedPoint:
        return StatedPoint(self, x)

    def unpack(self, x: Array) -> Array:
        return x.reshape(self._shape).copy()

    def pack(self, name: str, value: Any) -> Array:
        array = as_real_array(name, value)
        if array.shape != self._shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but the variable has shape {self._shape}."
            )
        return array.flatten()

    def outward_gradient(self, gradient: Array) -> Array:
        return self.model.outward_gradient(gradient).ravel()[: len(self.start.x)]

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        model = self.model
        if not (
            Capability.GRAM in model.design.offers
            and Capability.PER_ROW in model.samples.loss.offers
        ):
            raise ValueError(
                "A gradient of some rows needs X in memory, and a loss that is a sum over the rows."
            )
        inner = model.inward(self.unpack(x))
        design = offered(model.design, HasGram).take_rows(indices)
        samples = model.samples.take(indices)
        _, slopes = samples.evaluate(design.multiply(inner.reshape(model.shape)))
        share = len(indices) / model.design.n
        gradient = design.multiply_transposed(samples.weigh(slopes)).ravel() / share
        return self.outward_gradient(gradient + model.concave_gradient(inner))

    def penalty_value(self, x: Array) -> float:
        return self.model.penalty_value(x)

    def prox(self, x: Array, step: float) -> Array:
        return self.model.prox(x, step)

    def subgradient(self, point: StatedPoint, gradient: Array) -> Array:
        return self.model.subgradient(point, gradient)

    def value_noise(self, point: Point) -> float:
        return self.model.value_noise(point.source)

    def certify(self, point: StatedPoint) -> Certificate:
        return self.model.certify(point.source)

    def residual(self, point: StatedPoint) -> float:
        return self.model.residual(point.source)

    def export(self, x: Array) -> Array:
        return self.unpack(x)
