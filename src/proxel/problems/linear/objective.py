"""A linear model during one solve, in the design's centred coordinates."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from proxel.core.arrays import EPS, Array, norm
from proxel.core.problem import Certificate, Objective, Point
from proxel.matrices import Design
from proxel.matrices.precise import precise_residuals
from proxel.penalties.forms import Form, Separable
from proxel.problems.linear.duality import DualityGap, has_dual
from proxel.problems.linear.point import LinearPoint
from proxel.problems.linear.samples import Samples
from proxel.problems.linear.stationarity import Stationarity


class LinearObjective(Objective):
    """`f` is the mean loss and `h` the penalty, which skips the last row of the coefficients.

    The concave part of a nonconvex penalty counts towards `f`.

    Attributes:
        null: The best model that ignores `X`. A box may exclude it.
        penalty: `h`.
        concave: The value and gradient of that concave part, if there is one.
        whole_penalty: Both together.
        memory: On a path, what solvers keep for the next penalty.
    """

    start: LinearPoint

    def __init__(self, design: Design, samples: Samples, penalty: Form, x0: Any) -> None:
        super().__init__()
        self._shift: Any = 0.0
        self.given_samples = samples
        if design.constant and samples.loss.is_quadratic:  # Keeps digits if `y` has a large mean.
            self._shift = samples.best_constant()
            loss, targets = samples.loss.shifted(samples.targets, self._shift)
            samples = dataclasses.replace(samples, loss=loss, targets=targets)
        self.design, self.samples = design, samples
        self.shape = design.d + 1, samples.width
        self.penalised = slice(design.d * samples.width)
        self.memory: dict[str, Any] | None = None
        self._take_penalty(penalty, self._null_model(), x0)

    def _take_penalty(self, penalty: Form, null: LinearPoint, x0: Any) -> None:
        self.whole_penalty = penalty
        self.penalty, self.concave = penalty.split()
        self.strong_convexity, self.is_smooth = self.penalty.ridge, self.penalty.is_smooth
        self.start = self.null = null.under(self)
        if self.penalty_value(self.null.x) == np.inf:
            self.start = self.at(self.prox(self.null.x, 0.0))
        if not 0 <= self.start.fun < np.inf:
            raise ValueError(
                f"The objective is {self.start.fun:g} at the start. A loss and a penalty must be "
                "finite and nonnegative."
            )
        if x0 is not None:
            self.start = self._better_start(x0)
        self._certifier = self._choose_certifier()

    def _choose_certifier(self) -> DualityGap | Stationarity:
        is_convex = self.samples.loss.is_convex and not self.concave
        has_gap = is_convex and has_dual(self.penalty, self.design, self.samples)
        return DualityGap(self) if has_gap else Stationarity(self)

    def _null_coefficients(self) -> Array:
        coefficients = np.zeros(self.shape)
        if self.design.constant:
            coefficients[-1] = self.samples.best_constant() / self.design.constant
        return coefficients

    def _null_model(self) -> LinearPoint:
        coefficients = self._null_coefficients()
        margins = np.full((self.design.n, self.shape[1]), coefficients[-1] * self.design.constant)
        return LinearPoint(self, coefficients.ravel(), margins)

    def _better_start(self, x0: Array) -> LinearPoint:
        design, given = self.design, x0.reshape(len(x0), -1)
        coefficients = np.zeros(self.shape)
        coefficients[:-1] = given[: design.d]
        if design.constant:
            intercept = given[-1] - self._shift + design.offsets @ given[:-1]
            coefficients[-1] = intercept / design.constant
        if self.samples.loss.couples_classes and self.is_smooth:  # This only lowers the penalty.
            coefficients -= coefficients.mean(axis=1, keepdims=True)
        point = self.at(coefficients.ravel())
        return point if point.fun < self.start.fun else self.start

    def variant(
        self, *, samples: Samples | None = None, penalty: Form | None = None
    ) -> "LinearObjective":
        """Another loss or penalty in the same coordinates, with counters of its own."""
        if samples:
            return LinearObjective(self.design, samples, penalty or self.whole_penalty, None)
        other = object.__new__(LinearObjective)
        Objective.__init__(other)
        for name in "design", "samples", "given_samples", "shape", "penalised", "memory", "_shift":
            setattr(other, name, getattr(self, name))
        other._take_penalty(penalty or self.whole_penalty, self.null, None)
        return other

    def places(self, columns: Array) -> Array:
        """Where `x` has the coefficients of these columns, and then the intercept's."""
        side, width = self.shape
        return (np.append(columns, side - 1)[:, None] * width + np.arange(width)).ravel()

    def restricted(self, columns: Array) -> "LinearObjective":
        """The model on a copy of some columns, in the same coordinates."""
        penalty = self.whole_penalty.take(self.places(columns)[: -self.shape[1]])
        return LinearObjective(self.design.take_columns(columns), self.samples, penalty, None)

    def take_counts(self, other: "LinearObjective") -> None:
        """Move the work counted on `other` to this objective."""
        self.nfev += other.nfev
        self.njev += other.njev
        self.passes += other.passes * other.design.entries / max(self.design.entries, 1)
        other.nfev, other.njev, other.passes = 0, 0, 0.0

    def at(self, x: Array) -> LinearPoint:
        return LinearPoint(self, x)

    def combine_rows(self, slopes: Array) -> Array:
        """The weighted mean of the rows times `slopes`, shaped like the coefficients."""
        self.passes += 1
        return self.design.multiply_transposed(self.samples.weigh(slopes))

    def precise_residuals(self, x: Array) -> Array:
        """The margins less the targets, at the point that `export` gives."""
        d, width = self.design.d, self.shape[1]
        given = self.export(x).reshape(-1, width)
        targets = self.given_samples.loss.target_matrix(self.given_samples.targets)
        intercepts = given[d] if self.design.constant else np.zeros(width)
        self.passes += 1
        return precise_residuals(self.design.given_rows, given[:d], intercepts, targets)

    def margin_error(self, x: Array) -> float:
        """The rounding of a margin: in its sum, and in the intercept that `export` gives."""
        sizes = np.abs(x).reshape(self.shape)
        terms = np.sqrt(self.design.all_variances) @ sizes + np.abs(self._shift)
        return EPS * float((terms + np.abs(self.design.offsets) @ sizes[:-1]).max())

    def penalty_value(self, x: Array) -> float:
        return self.penalty.value(x[self.penalised])

    def prox(self, x: Array, step: Any) -> Array:
        out = x.copy()
        out[self.penalised] = self.penalty.prox(x[self.penalised], step)
        return out

    @cached_property
    def separable(self) -> Separable | None:
        if not isinstance(self.penalty, Separable):
            return None
        return Separable.join([self.penalty, Separable()], [self.penalised.stop, self.shape[1]])

    def concave_gradient(self, x: Array) -> Array:
        """The gradient of the concave part, shaped like `x`."""
        gradient = np.zeros(len(x))
        if self.concave:
            gradient[self.penalised] = self.concave(x[self.penalised])[1]
        return gradient

    def subgradient(self, point: Point, gradient: Array) -> Array:
        out, part = gradient.copy(), self.penalised
        out[part] = self.penalty.least_subgradient(point.x[part], gradient[part])
        return out

    def preconditioner(self, point: Point) -> Callable[[Array], Array]:
        return self._inverse_curvatures.__mul__

    @cached_property
    def _inverse_curvatures(self) -> Array:
        mean = self.start.mean_curvatures
        curvatures = self.design.all_variances[:, None] * np.maximum(
            mean, 1e-3 * self.samples.loss.smoothness
        )
        curvatures = curvatures.ravel()
        curvatures[self.penalised] += self.penalty.l2
        return 1 / np.where(curvatures > 0, curvatures, np.inf)

    def certify(self, point: Any) -> Certificate:
        return self._certifier.certify(point)

    def polish(self, point: Any) -> None:
        if isinstance(self._certifier, DualityGap):
            self._certifier.polish(point)

    def report(self, point: Any) -> dict[str, float]:
        if isinstance(self._certifier, DualityGap) or not self.samples.loss.is_quadratic:
            return {}
        return {} if self.concave else {"gap": DualityGap(self).bound_error(point)}

    @property
    def best_duals(self) -> Array | None:
        """The dual variables behind the best lower bound so far."""
        return self._certifier.duals if isinstance(self._certifier, DualityGap) else None

    def estimate_error(self, point: Any) -> float | None:
        return self._certifier.estimate(point)

    def residual(self, point: Any) -> float:
        gradient = point.gradient.reshape(self.shape)
        of_intercept = gradient[-1] / (self.design.constant or 1.0)
        uncentred = gradient[:-1] + self.design.offsets[:, None] * of_intercept
        of_slopes = self.penalty.least_subgradient(point.x[self.penalised], uncentred.ravel())
        return norm(np.concatenate([of_slopes, of_intercept]))

    def export(self, x: Array) -> Array:
        design, out = self.design, x.reshape(self.shape).copy()
        out[-1] = design.constant * out[-1] - design.offsets @ out[:-1] + self._shift
        if self.samples.loss.couples_classes:  # Of the equivalent models, report the centred one.
            is_unpenalised = self.is_smooth and not np.any(self.penalty.l2)
            free = slice(None) if is_unpenalised else slice(-1, None)
            out[free] -= out[free].mean(axis=1, keepdims=True)
        out = out if design.constant else out[:-1]
        return out if self.shape[1] > 1 else out[:, 0]
