"""The certificate of a linear model without a usable dual: unpenalised, or not convex.

It is the *scaled residual*: the largest entry of the objective's shortest subgradient, in a form
that does not depend on the units of the data. A small one shows a nearly stationary point, but
bounds no error in the objective.

The gradient also vanishes as the coefficients of a classifier diverge on separable classes. That
case is detected, and reported as having no optimum.
"""

import math
from collections.abc import Callable

import numpy as np

from proxel.caching import cached_property
from proxel.certificates.duality import SEPARABLE, DualityGap
from proxel.core.problem import Certificate
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint


class Stationarity(Certifier):
    """Certifies a point by its largest scaled partial derivative.

    Each is divided by the deviation of its column, and by the root mean square of the loss's slopes
    at the null model, which ignores `X`. For least squares at the null model, the result is the
    largest correlation of a column with `y`.
    """

    def __init__(
        self, objective: LinearObjective, gap: Callable[[LinearObjective], DualityGap] | None = None
    ) -> None:
        """With `gap`, a duality gap is reported beside the certificate."""
        self._objective = objective
        self._gap = gap
        curvature = objective.samples.loss.smoothness
        if not objective.samples.loss.has_bounded_curvature:  # It then depends on the targets.
            curvature = float(objective.null.mean_curvatures.mean()) or curvature
        # An l2 term adds to a coefficient's curvature, as more variance in its column would.
        variances = objective.design.all_variances.repeat(objective.shape[1])
        variances[objective.penalised] += objective.penalty.l2 / curvature
        slope_size = math.sqrt(objective.null.slope_squares) or math.sqrt(objective.start.fun)
        units = np.sqrt(variances) * slope_size
        self._units = np.where(units > 0, units, np.inf)  # A constant column does not count.
        # Whether all the coefficients may rise, or all may fall, without limit and at no cost.
        self._can_diverge = any(np.all(end) for end in objective.whole_penalty.open_ends())

    @cached_property
    def _rounding_level(self) -> float:
        """The objective of an exact fit, if the targets are constant, and otherwise `-inf`."""
        samples = self._objective.given_samples
        level = samples.loss.rounding_level(samples.targets, samples.weights)
        return level if self._objective.null.fun <= level else -math.inf

    def certify(self, point: LinearPoint) -> Certificate:
        error = self.scaled_residual(point)
        separated = self._separation(point)
        if error > self._objective.tolerance and point.fun <= self._rounding_level:
            # The slopes that scale the residual are themselves rounding.
            return Certificate(error=0.0, name="scaled residual", is_exact_fit=True)
        if separated == 1:
            self.recession = point.x
        which = "the classes" if separated == 1 else "a class from the others"
        return Certificate(
            error=0.0 if separated == 1 else error,  # Nothing is left to fit.
            name="scaled residual",
            no_optimum=SEPARABLE.format(which=which) if separated else None,
        )

    def estimate(self, point: LinearPoint) -> float | None:
        return self.scaled_residual(point) if point.has_gradient else None

    def report(self, point: LinearPoint) -> dict[str, float]:
        return {"gap": self._gap(self._objective).bound_error(point)} if self._gap else {}

    def scaled_residual(self, point: LinearPoint) -> float:
        return float(np.abs(self._objective.subgradient(point, point.gradient) / self._units).max())

    def _separation(self, point: LinearPoint) -> float:
        """Return the share of the classes that the point separates, if that means no optimum."""
        is_possible = self._can_diverge and not self._objective.samples.loss.attains_zero
        return point.separation() if is_possible else 0.0
