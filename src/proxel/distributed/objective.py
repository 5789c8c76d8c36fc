"""A distributed linear model during one solve. Each evaluation is one round."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.certificates.duality import DualityGap, conjugate_at_slopes
from proxel.certificates.rounding import margin_error
from proxel.certificates.stationarity import Stationarity
from proxel.certificates.unpenalised import with_unpenalised
from proxel.core.problem import Certificate
from proxel.core.verdict import RELATIVE_GAP, relative_gap
from proxel.distributed.row_source import RowsOnWorkers
from proxel.distributed.rows import Rows
from proxel.distributed.tasks import Sums, Task, balanced_dual, evaluate, mean_slopes
from proxel.margins.columns import Columns
from proxel.margins.objective import Certifier, LinearObjective, LinearPoint
from proxel.margins.point import MarginModel
from proxel.margins.row_source import RowSource
from proxel.margins.samples import Samples
from proxel.matrices import Design
from proxel.penalties import Penalty
from proxel.penalties.forms import Form
from proxel.tolerances import EPS, noise

_TRIALS = 64  # Constants that one round tries.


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

    def polish(self, point: LinearPoint) -> None:
        """That would need the duals of single rows."""

    def check_premises(self, point: LinearPoint) -> None:
        """On the targets that the driver knows, since the rows stay on the workers."""
        samples = self.objective.samples
        for margin in -1.0, 0.0, 1.0, float(samples.targets[0]):
            margins = np.full((len(samples.targets), samples.width), margin)
            self.premises.check(point.x, margins, samples.evaluate(margins)[1])

    @cached_property
    def rounding_level(self) -> float:
        null = self.objective.null.value * self.objective.samples.loss.is_quadratic
        return (100 * EPS) ** 2 * null + super().rounding_level


class _GivenBound(Certifier):
    """The gap to a lower bound that the solver has proven."""

    def __init__(self, objective: "RemoteObjective") -> None:
        self._objective = objective

    def certify(self, point: LinearPoint) -> Certificate:
        # The bound rests on means of the rows, which carry rounding as the margins do.
        rounding = 30 * margin_error(point) + noise(point.fun)
        gap = abs(point.fun - self._objective.lower_bound) + rounding
        return Certificate(error=relative_gap(gap, point.fun), name=RELATIVE_GAP, gap=gap)

    def estimate(self, point: LinearPoint) -> float:
        return self.certify(point).error


def _certifier_of(objective: Any) -> Certifier:
    if not objective.samples.loss.is_smooth:
        return _GivenBound(objective)
    has_free = np.any(np.logical_or(*objective.penalty.open_ends()))
    return (
        with_unpenalised(objective, Stationarity(objective)) if has_free else _GlobalGap(objective)
    )


class RemoteObjective(LinearObjective):
    """`samples` has one row per class or in all."""

    given_penalty: Penalty
    lower_bound = 0.0

    def __init__(
        self,
        rows: Rows,
        task: Task,
        design: Design,
        samples: Samples,
        target: Array,
        penalty: Form,
        x0: Array | None,
        columns: Columns,
    ) -> None:
        self.rows = rows
        self._task = task
        self._target = target
        super().__init__(design, samples, penalty, _certifier_of, x0, columns)

    @cached_property
    def task(self) -> Task:
        return replace(self._task, shift=self.shift if self.shift.any() else 0.0, basis=self.basis)

    def row_source(self) -> RowSource:
        return RowsOnWorkers(self.rows, self.task, self.design)

    @property
    def typical_target(self) -> Array:
        """That of one row, as `task` gives them."""
        return self._target - self.task.shift

    def raise_bound(self, bound: float) -> None:
        self.lower_bound = max(self.lower_bound, bound)

    def _null_coefficients(self) -> Array:
        coefficients, loss = super()._null_coefficients(), self.task.loss
        has_link = loss.has_log_link or loss.has_logit_link
        is_of_mean = loss.is_quadratic or loss.needs_labels or has_link
        if self.design.constant and (self.rows.has_offset or not is_of_mean):
            key = loss, np.asarray(self.task.targets).tobytes()
            known = self.rows.memory.setdefault("constants", [])
            if not any(key == each for each, _ in known):
                known.append((key, self._best_constant()))
            coefficients[-1] = (
                next(found for each, found in known if each == key) / self.design.constant
            )
        return coefficients

    def _best_constant(self) -> Array:
        """Where the mean slope without features changes its sign, from grids that close in."""
        survey, loss = self.rows.survey, self.task.loss
        least, mean, most = survey.targets[:, np.atleast_1d(self.task.targets)] - self.shift
        if loss.is_quadratic:
            return mean - survey.offsets[1]
        low, high = (np.log(mean), np.log(mean)) if loss.has_log_link else (least, most)
        if loss.has_logit_link:
            low = high = np.log(mean) - np.log1p(-mean)
        low = low - survey.offsets[2]
        high = high - survey.offsets[0]
        outputs = np.arange(len(mean))
        for _ in range(2 if loss.is_smooth else 3):
            grid = np.linspace(low, high, _TRIALS + 1)
            (slopes,) = self.rows.gather(mean_slopes, self.task, grid)
            after = np.clip((slopes < 0).sum(axis=0), 1, _TRIALS)
            (low, high), (below, above) = (
                each[[after - 1, after], outputs] for each in (grid, slopes)
            )
        shares = np.divide(below, below - above, out=np.zeros(len(low)), where=above > below)
        return low + np.clip(shares, 0, 1) * (high - low)

    def at(self, x: Array) -> RemotePoint:
        return RemotePoint(self, x)

    def _null_model(self) -> LinearPoint:
        return self.at(self._null_coefficients().ravel())

    def report(self, point: Any) -> dict[str, float]:
        sums = sum(np.asarray(each).nbytes for each in point.sums)
        sent = point.x.nbytes + 2 * self.design.offsets.nbytes
        traffic = {"rounds": self.rows.rounds, "bytes_sent": sent, "bytes_returned": sums}
        return super().report(point) | traffic
