"""A linear problem on partitioned rows, as an estimator states it."""

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.distributed.newton import MOST_COEFFICIENTS, FromSample
from proxel.distributed.objective import RemoteObjective
from proxel.distributed.partition import Task
from proxel.distributed.rows import Rows
from proxel.distributed.survey import Survey
from proxel.losses.base import Loss
from proxel.losses.rows import RowLoss
from proxel.margins.samples import Samples
from proxel.matrices import Design
from proxel.penalties import ElasticNet, Penalty
from proxel.penalties.base import Variable
from proxel.penalties.forms import Separable
from proxel.problems.linear import LinearProblem
from proxel.solvers.batch.newton.hessians import BringsHessians, Hessians


class RemoteDesign(Design):
    """The columns' statistics. Products are taken on the workers, together with the loss."""

    def __init__(self, survey: Survey, fit_intercept: bool, has_hessian: bool) -> None:
        super().__init__(survey.rows, survey.means, survey.variances, fit_intercept)
        self.offers = frozenset([Capability.SAMPLED_GRAM] * has_hessian)


class DistributedProblem(LinearProblem):
    """`y` and `weights` have an entry for each class: its target, and its total weight.

    For a regression they have one entry: the column of the targets, and the weight of all rows.
    """

    def __init__(
        self,
        rows: Rows,
        y: Array,
        loss: Loss,
        penalty: Penalty | None,
        weights: Array,
        fit_intercept: bool,
        n_jobs: int | None,
    ) -> None:
        survey, shares, self._n_jobs = rows.survey, weights / weights.sum(), n_jobs
        if not (loss.is_smooth and loss.is_convex and isinstance(loss, RowLoss)):
            raise ValueError(f"{loss!r} cannot run distributed: that needs a smooth convex loss.")
        if np.ndim(y) > 1:
            raise ValueError(f"{penalty!r} cannot run distributed: it ties several targets.")
        if survey.classes is None:
            least, mean = survey.extremes[:, int(y[0])]
            loss.encode(np.array([mean, least]), np.array([1.0, 0.0]))
            targets, self.samples = y, Samples(loss, np.array([mean]), shares, 1)
        else:
            targets, width = loss.encode(np.asarray(y, float), shares)
            self.samples = Samples(loss, targets, shares, width)
        d, width = rows.shape[1], self.samples.width
        form = (penalty or ElasticNet(0, 0)).form_for(Variable((d, width), has_features=True))
        if not isinstance(form, Separable):
            raise ValueError(
                f"{penalty!r} cannot run distributed; l1, l2, elastic nets and boxes can."
            )
        by_class = form.is_smooth and (d + 1) ** 2 * width <= 2 * MOST_COEFFICIENTS**2
        has_hessian = d < MOST_COEFFICIENTS and ((d + 1) * width <= MOST_COEFFICIENTS or by_class)
        self.design = RemoteDesign(survey, fit_intercept, has_hessian)
        self.loss, self.fit_intercept, self._rows = loss, fit_intercept, rows
        self._y, self._weights = y, weights
        self._set_penalty(penalty)
        factors = np.divide(
            shares, survey.totals, out=np.zeros(len(shares)), where=survey.totals > 0
        )
        self._task = Task(loss, width, survey.classes, targets, factors, 0.0, self.design)

    def with_task(
        self, y: ArrayLike | None, penalty: Penalty | None, loss: Loss | None = None
    ) -> LinearProblem:
        y, loss = self._y if y is None else np.asarray(y), loss or self.loss
        return type(self)(
            self._rows, y, loss, penalty, self._weights, self.fit_intercept, self._n_jobs
        )

    def lacks(self, *needs: Capability) -> str | None:
        lack = super().lacks(*needs)
        return lack and f"it cannot run distributed, since {lack}"

    def objective(self, x0: object, *, by_rows: bool) -> RemoteObjective:
        start = self.check_start(x0)
        return _WithHessians(self._rows, self._task, self.samples, self.form, start)


class _WithHessians(RemoteObjective, BringsHessians):
    def hessians(self, rng: np.random.Generator) -> Hessians:
        return FromSample(self, rng)
