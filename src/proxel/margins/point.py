"""A linear model's coefficients, with what has been computed at them."""

import math
from abc import abstractmethod
from typing import Self, TypeVar

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Objective, Point
from proxel.margins.chunks import evaluated_chunks
from proxel.margins.fused import can_fuse, fused_sweep, streamed_sweep
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasGram, Operator
from proxel.penalties.forms.base import Concave, Form
from proxel.tolerances import EPS

P = TypeVar("P", bound="MarginPoint")


class MarginModel(Objective[P]):
    """What a point reads of its objective: the mean loss of `operator @ coefficients`.

    Attributes
    ----------
    shape
        Of the coefficients, whose last row multiplies the design's constant.
    penalised
        Where the other rows are in a flat `x`.
    concave
        The value and gradient of a nonconvex penalty's concave part, which counts as `f`.
    """

    design: Design
    samples: Samples
    penalty: Form
    shape: tuple[int, int]
    penalised: slice
    concave: Concave | None

    @property
    def operator(self) -> Operator:
        return offered(self.design, Operator)

    def combine_rows(self, slopes: Array) -> Array:
        """The weighted mean of the rows times `slopes`, shaped like the coefficients."""
        self.passes += 1
        return self.operator.multiply_transposed(self.samples.weigh(slopes))

    @abstractmethod
    def precise_residuals(self, x: Array) -> Array:
        """The margins less the targets, at the point that `export` gives."""

    @abstractmethod
    def inward(self, x: Array) -> Array:
        """The flat coefficients that `export` would turn into `x`."""

    @abstractmethod
    def outward_gradient(self, gradient: Array) -> Array:
        """With respect to the user's coefficients, and in a last row the intercept."""

    @abstractmethod
    def concave_gradient(self, x: Array) -> Array:
        """The gradient of the concave part, shaped like `x`."""


class MarginPoint(Point):
    """`x` is a flattened `(d + 1, K)` matrix whose last row multiplies the design's constant.

    Attributes
    ----------
    duals
        The slopes of a dual method's own lower bound, if such a method found the point.
    dual_gradient
        That method's running sum of the rows times `duals`, flat like `x`.
    is_bounded
        Whether its dual bound has been taken.
    drift
        The rounding that its margins have inherited from other points.
    residuals
        The margins less the targets, once `evaluate_precisely` has found them.
    """

    objective: MarginModel

    def __init__(
        self,
        objective: MarginModel,
        x: Array,
        margins: Array | None = None,
        evaluation: tuple[float, Array] | None = None,
        gradient: Array | None = None,
        loss: float | None = None,
    ) -> None:
        super().__init__(objective, x)
        self.duals: Array | None = None
        self.dual_gradient: Array | None = None
        self.is_bounded = False
        self.drift = 0.0
        self.residuals: Array | None = None
        self._margins = margins
        self._evaluation = evaluation
        self._gradient = gradient
        self._margin_size: float | None = None
        self._streamed_loss = loss

    @classmethod
    def streamed(cls, objective: MarginModel, x: Array) -> Self:
        """A point that keeps no margins for its value and gradient, since they would be many."""
        design = offered(objective.design, HasGram)
        chunks = evaluated_chunks(design, objective.samples, x.reshape(objective.shape))
        objective.nfev += 1
        return cls(objective, x, loss=sum(chunk.value for chunk in chunks))

    @property
    def coefficients(self) -> Array:
        return self.x.reshape(self.objective.shape)

    @property
    def margins(self) -> Array:
        if self._margins is None:
            self.objective.passes += 1
            self._margins = self.objective.operator.multiply(self.coefficients)
        return self._margins

    def _evaluate(self) -> tuple[float, Array]:
        if self._evaluation is None:
            self.objective.nfev += 1
            self._evaluation = self.objective.samples.evaluate(self.margins)
        return self._evaluation

    @property
    def value(self) -> float:
        loss = self._evaluate()[0] if self._streamed_loss is None else self._streamed_loss
        return loss + (self._concave[0] if self.objective.concave else 0.0)

    @cached_property
    def _concave(self) -> tuple[float, Array]:
        assert self.objective.concave
        value, gradient = self.objective.concave(self.x[self.objective.penalised])
        return value, np.append(gradient, np.zeros(self.objective.shape[1]))

    @property
    def slopes(self) -> Array:
        return self._evaluate()[1]

    @cached_property
    def curvatures(self) -> Array:
        return self.objective.samples.curvatures(self.margins, self.slopes)

    @property
    def margin_size(self) -> float:
        """The mean of `|slope * margin|`: by which an error in the margins reaches `f`."""
        if self._margin_size is None:
            self._margin_size = self.objective.samples.mean_size(self.slopes, self.margins)
        return self._margin_size

    @cached_property
    def term_size(self) -> float:
        """The root of the summed squares of a margin's terms, by which its rounding goes."""
        return math.sqrt((self.objective.design.all_variances @ self.coefficients**2).sum())

    def sensitivity(self, error: float) -> float:
        """How much `f` can rise if each margin is off by `error`, and by its own last digits."""
        samples = self.objective.samples
        value = self._evaluate()[0]
        # `error` is that of a typical row. In a large margin it could vanish in the sum below.
        errors = error + 2 * EPS * np.abs(self.margins)
        total = 0.0
        for move in np.vstack([np.eye(samples.width), -np.eye(samples.width)]):
            total += abs(samples.evaluate(self.margins + errors * move)[0] - value)
        return total

    def evaluate_precisely(self) -> None:
        """Take the loss from exact residuals at the exported point, if it has residuals."""
        samples = self.objective.samples
        has_rows = Capability.ROWS in self.objective.design.offers
        if has_rows and samples.loss.clips_residuals and self.residuals is None:
            self.residuals = self.objective.precise_residuals(self.x)
            slopes = np.clip(self.residuals, *samples.loss.slope_range(samples.targets[:, None]))
            self._evaluation = samples.mean_size(slopes, self.residuals - slopes / 2), slopes
            self._gradient = None
            for name in "smooth_gradient", "slope_squares":
                vars(self).pop(name, None)

    @cached_property
    def slope_squares(self) -> float:
        return self.objective.samples.mean_size(self.slopes, self.slopes)

    @property
    def mean_curvatures(self) -> Array:
        return self.objective.samples.weights @ self.curvatures

    def separation(self) -> float:
        """The share of the classes that it separates from all others."""
        samples = self.objective.samples
        has_intercept = bool(self.objective.design.constant)
        counted = samples.weights > 0
        return samples.loss.separation(
            samples.targets[counted], self.margins[counted], has_intercept
        )

    def loss_slope(self, origin: Self, trial: Self) -> float:
        """The derivative of the mean loss along the step from `origin` to `trial`."""
        moves = self.objective.samples.weigh(trial.margins - origin.margins)
        return float(np.vdot(self.slopes, moves))

    @property
    def has_value(self) -> bool:
        return self._evaluation is not None or self._streamed_loss is not None

    @property
    def has_gradient(self) -> bool:
        return self._gradient is not None

    @property
    def gradient(self) -> Array:
        return (
            self.loss_gradient + self._concave[1] if self.objective.concave else self.loss_gradient
        )

    @property
    def loss_gradient(self) -> Array:
        if self._gradient is None:
            objective = self.objective
            objective.njev += 1
            if self._margins is None and self._streamed_loss is not None:
                objective.passes += 1
                _, gradient = streamed_sweep(objective.design, objective.samples, self.coefficients)
            elif self._margins is None and can_fuse(objective.design, objective.samples):
                objective.nfev += 1
                objective.passes += 1
                self._margins, self._evaluation, gradient = fused_sweep(
                    objective.design, objective.samples, self.coefficients
                )
            else:
                objective.passes -= self._margins is None  # Together they count as one pass.
                gradient = objective.combine_rows(self.slopes)
            self._gradient = gradient.ravel()
        return self._gradient

    @cached_property
    def smooth_gradient(self) -> Array:
        """The gradient of `f` plus the l2 term."""
        gradient = self.gradient.copy()
        part = self.objective.penalised
        gradient[part] += self.objective.penalty.l2 * self.x[part]
        return gradient

    def minorant(self) -> tuple[float, Array]:
        if self.duals is None or self.dual_gradient is None:
            return super().minorant()
        samples = self.objective.samples
        tangent = np.vdot(samples.weigh(self.duals), self.margins) - samples.conjugate(self.duals)
        return self.value - float(tangent), self.dual_gradient

    def under(self, objective: MarginModel) -> Self:
        """The same point of a model that differs only in its penalty."""
        known = self._margins, self._evaluation, self._gradient, self._streamed_loss
        point = type(self)(objective, self.x, *known)
        point.drift = self.drift
        return point

    def towards(self, other: Self, share: float) -> Self:
        """A point on the line through `other`. Margins are linear, so it costs no pass."""
        x = self.x + share * (other.x - self.x)
        point = type(self)(self.objective, x, self.margins + share * (other.margins - self.margins))
        point.drift = sum(
            abs(part) * (end.drift + 2 * EPS * end.term_size)
            for part, end in ((1 - share, self), (share, other))
        )
        return point
