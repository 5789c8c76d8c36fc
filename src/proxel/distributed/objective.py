"""A distributed linear model during one solve. Each evaluation is one round."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from proxel.arrays import Array
from proxel.certificates.duality import DualityGap, conjugate_at_slopes
from proxel.certificates.stationarity import Stationarity
from proxel.distributed.partition import Sums, Task, balanced_dual, evaluate
from proxel.distributed.rows import Rows
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint
from proxel.margins.point import MarginModel
from proxel.margins.samples import Samples
from proxel.penalties.forms import Form
from proxel.tolerances import EPS, noise


class RemotePoint(LinearPoint):
    """It knows sums over the rows, and nothing of single rows."""

    objective: "RemoteObjective"

    @cached_property
    def sums(self) -> Sums:
        objective = self.objective
        objective.nfev = objective.nfev + 1
        objective.njev = objective.njev + 1
        objective.passes = objective.passes + 1
        sums = Sums(*objective.rows.gather(evaluate, objective.task, self.coefficients))
        self._gradient = sums.gradient.ravel()
        return sums

    @property
    def value(self) -> float:
        return self.sums.value

    @property
    def loss_gradient(self) -> Array:
        return self.sums.gradient.ravel()

    @property
    def margin_size(self) -> float:
        return self.sums.margin_size

    @property
    def slope_squares(self) -> float:
        return self.sums.slope_squares

    @property
    def mean_curvatures(self) -> Array:
        return self.sums.curvatures

    def sensitivity(self, error: float) -> float:
        drift = np.abs(self.sums.gradient[-1]).sum() / (self.objective.design.constant or 1.0)
        return error * float(drift + error * self.sums.curvatures.sum())

    def separation(self) -> float:
        return float(not self.sums.mistakes)

    def loss_slope(self, origin: LinearPoint, trial: LinearPoint) -> float:
        return float(self.loss_gradient @ (trial.x - origin.x))

    def under(self, objective: MarginModel) -> Self:
        return self if objective is self.objective else type(self)(objective, self.x)

    def towards(self, other: LinearPoint, share: float) -> Self:
        return type(self)(self.objective, self.x + share * (other.x - self.x))


class _GlobalGap(DualityGap):
    """One round with an intercept, and none without."""

    def raise_bound(self, point: Any, duals: Array | None, slack: float = 0.0) -> None:
        objective = point.objective
        conjugate, gradient = conjugate_at_slopes(point), point.gradient
        if objective.design.constant:
            objective.passes += 1
            conjugate, gradient = objective.rows.gather(
                balanced_dual, objective.task, point.coefficients, point.sums.flows
            )
        correlation, charge = self.excuse(point, gradient.reshape(objective.shape), 0.0)
        charge += EPS * math.sqrt(point.slope_squares) * point.term_size
        charge += noise(point.margin_size + point.value) / 2
        for scale, cost in objective.penalty.scalings(correlation):
            bound = -scale * (conjugate + charge) - cost - noise(cost) / 2
            self.lower_bound = max(self.lower_bound, bound)

    def check_premises(self, point: LinearPoint) -> None:
        """On the targets that the driver knows, since the rows stay on the workers."""
        samples = self.objective.samples
        for margin in -1.0, 0.0, 1.0, float(samples.targets[0]):
            margins = np.full((len(samples.targets), 1), margin)
            self.premises.check(point.x, margins, samples.evaluate(margins)[1])

    @cached_property
    def rounding_level(self) -> float:
        null = self.objective.null.value * self.objective.samples.loss.is_quadratic
        return (100 * EPS) ** 2 * null + super().rounding_level


def _certifier_of(objective: LinearObjective) -> Certifier:
    has_free = np.any(np.logical_or(*objective.penalty.open_ends()))
    return Stationarity(objective) if has_free else _GlobalGap(objective)


class RemoteObjective(LinearObjective):
    """`samples` has one row per class or in all."""

    def __init__(
        self, rows: Rows, task: Task, samples: Samples, penalty: Form, x0: Array | None
    ) -> None:
        self.rows, self._task = rows, task
        super().__init__(task.frame, samples, penalty, _certifier_of, x0)

    @cached_property
    def task(self) -> Task:
        return replace(self._task, shift=float(np.sum(self.shift)))

    def at(self, x: Array) -> RemotePoint:
        return RemotePoint(self, x)

    def _null_model(self) -> LinearPoint:
        return self.at(self._null_coefficients().ravel())

    def report(self, point: Any) -> dict[str, float]:
        sums = sum(np.asarray(each).nbytes for each in point.sums)
        sent = point.x.nbytes + 2 * self.design.offsets.nbytes
        return {"rounds": self.rows.rounds, "bytes_sent": sent, "bytes_returned": sums}
