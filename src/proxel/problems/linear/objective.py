"""A linear model during one solve, in the design's centred coordinates."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from proxel.core.arrays import Array, norm
from proxel.core.problem import Certificate, Objective, Point
from proxel.matrices import Design
from proxel.penalties import ElasticNet
from proxel.penalties.separable import Separable
from proxel.problems.linear.duality import DualityGap
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.samples import Samples
from proxel.problems.linear.stationarity import Stationarity


class LinearObjective(Objective):
    """`f` is the mean loss and `h` the penalty, which skips the last row of the coefficients.

    Attributes:
        null: The best model that ignores `X`.
    """

    start: LinearPoint

    def __init__(self, design: Design, samples: Samples, penalty: ElasticNet, x0: Any) -> None:
        super().__init__()
        self._shift = 0.0
        if design.constant and samples.loss.is_quadratic:  # Keeps digits if `y` has a large mean.
            self._shift = float(samples.best_constant()[0])
            samples = dataclasses.replace(samples, targets=samples.targets - self._shift)
        self.design, self.samples, self.penalty = design, samples, penalty
        self.shape = design.d + 1, samples.width
        self.penalised = slice(design.d * samples.width)
        self.strong_convexity, self.is_smooth = penalty.l2, penalty.is_smooth
        self.null = self._null_model()
        self.start = self.null if x0 is None else self._better_start(x0)
        self._certifier = (DualityGap if penalty.l1 or penalty.l2 else Stationarity)(self)

    def _null_model(self) -> LinearPoint:
        coefficients, margins = np.zeros(self.shape), np.zeros((self.design.n, self.shape[1]))
        if self.design.constant:
            coefficients[-1] = self.samples.best_constant() / self.design.constant
            margins += coefficients[-1] * self.design.constant
        return LinearPoint(self, coefficients.ravel(), margins)

    def _better_start(self, x0: Array) -> LinearPoint:
        design, given = self.design, x0.reshape(len(x0), -1)
        coefficients = np.zeros(self.shape)
        coefficients[:-1] = given[: design.d]
        if design.constant:
            intercept = given[-1] - self._shift + design.offsets @ given[:-1]
            coefficients[-1] = intercept / design.constant
        if self.shape[1] > 1 and self.is_smooth:  # This changes no loss, and lowers the penalty.
            coefficients -= coefficients.mean(axis=1, keepdims=True)
        point = self.at(coefficients.ravel())
        return point if point.fun < self.null.fun else self.null

    def variant(
        self, *, samples: Samples | None = None, penalty: ElasticNet | None = None
    ) -> "LinearObjective":
        """Another loss or penalty in the same coordinates, with counters of its own."""
        return LinearObjective(self.design, samples or self.samples, penalty or self.penalty, None)

    def take_counts(self, other: Objective) -> None:
        """Move the work counted on `other` to this objective."""
        self.nfev += other.nfev
        self.njev += other.njev
        self.passes += other.passes
        other.nfev, other.njev, other.passes = 0, 0, 0.0

    def at(self, x: Array) -> LinearPoint:
        return LinearPoint(self, x)

    def combine_rows(self, slopes: Array) -> Array:
        """The weighted mean of the rows times `slopes`, shaped like the coefficients."""
        self.passes += 1
        return self.design.multiply_transposed(self.samples.weigh(slopes))

    def penalty_value(self, x: Array) -> float:
        return self.penalty.value(x[self.penalised])

    def prox(self, x: Array, step: float) -> Array:
        out = x.copy()
        out[self.penalised] = self.penalty.prox(x[self.penalised], step)
        return out

    @cached_property
    def separable(self) -> Separable:
        sizes = [self.penalised.stop, self.shape[1]]
        return Separable.join([self.penalty._separable(self.shape), Separable()], sizes)

    def subgradient(self, point: Point, gradient: Array) -> Array:
        out, part = gradient.copy(), self.penalised
        out[part] = self.penalty.least_subgradient(point.x[part], gradient[part])
        return out

    def inverse_curvatures(self) -> Array:
        mean = self.samples.weights @ self.start.curvatures
        curvatures = self.design.all_variances[:, None] * np.maximum(
            mean, 1e-3 * self.samples.loss.smoothness
        )
        curvatures[:-1] += self.penalty.l2
        return 1 / np.where(curvatures > 0, curvatures, np.inf).ravel()

    def certify(self, point: Any) -> Certificate:
        return self._certifier.certify(point)

    def estimate_error(self, point: Any) -> float | None:
        return self._certifier.estimate(point)

    def residual(self, point: Any) -> float:
        gradient = point.gradient.reshape(self.shape)
        of_intercept = gradient[-1] / (self.design.constant or 1.0)
        uncentred = gradient[:-1] + self.design.offsets[:, None] * of_intercept
        of_slopes = self.penalty.least_subgradient(point.coefficients[:-1], uncentred)
        return norm(np.concatenate([of_slopes.ravel(), of_intercept]))

    def export(self, x: Array) -> Array:
        design, out = self.design, x.reshape(self.shape).copy()
        out[-1] = design.constant * out[-1] - design.offsets @ out[:-1] + self._shift
        if self.shape[1] > 1:  # A shift of all classes changes no loss: report the centred model.
            free = (
                slice(None) if self.penalty.is_smooth and not self.penalty.l2 else slice(-1, None)
            )
            out[free] -= out[free].mean(axis=1, keepdims=True)
        out = out if design.constant else out[:-1]
        return out if self.shape[1] > 1 else out[:, 0]
