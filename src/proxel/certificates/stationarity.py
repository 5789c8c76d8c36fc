"""The certificate of a linear model whose dual is of no use: unpenalised, or not convex."""

import math
from collections.abc import Callable

import numpy as np

from proxel.caching import cached_property
from proxel.certificates.duality import SEPARABLE, DualityGap
from proxel.core.problem import Certificate
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint


class Stationarity(Certifier):
    """The largest partial derivative, in a form that no change of units affects.

    Each is divided by the deviation of its column and by the root mean square of the null
    model's slopes. At the null model that is the largest correlation of a column with `y`.
    """

    def __init__(
        self, objective: LinearObjective, gap: Callable[[LinearObjective], DualityGap] | None = None
    ) -> None:
        """With `gap`, a duality gap is reported beside the certificate."""
        self._objective, self._gap = objective, gap
        design, slope_size = objective.design, math.sqrt(objective.null.slope_squares)
        squares = design.all_variances.repeat(objective.shape[1])
        curvature = objective.samples.loss.smoothness
        if not objective.samples.loss.has_bounded_curvature:  # It has the units of the targets.
            curvature = float(objective.null.mean_curvatures.mean()) or curvature
        squares[objective.penalised] += objective.penalty.l2 / curvature
        units = np.sqrt(squares) * (slope_size or math.sqrt(objective.start.fun))
        self._units = np.where(units > 0, units, np.inf)
        self._can_diverge = any(np.all(end) for end in objective.whole_penalty.open_ends())

    @cached_property
    def _rounding_level(self) -> float:
        """Out of reach unless the targets are constant, and so leave nothing to fit."""
        samples = self._objective.given_samples
        level = samples.loss.rounding_level(samples.targets, samples.weights)
        return level if self._objective.null.fun <= level else -math.inf

    def certify(self, point: LinearPoint) -> Certificate:
        error, separated = self.scaled_residual(point), self._separation(point)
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
        is_possible = self._can_diverge and not self._objective.samples.loss.attains_zero
        return point.separation() if is_possible else 0.0
