"""A linear problem on partitioned rows, as an estimator states it."""

import math
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.core.threads import own_threads
from proxel.distributed.newton import MOST_COEFFICIENTS, SampledNewton
from proxel.distributed.objective import RemoteObjective
from proxel.distributed.partition import Task
from proxel.distributed.rows import Rows
from proxel.losses.base import Loss
from proxel.penalties import ElasticNet, Penalty
from proxel.penalties.base import Variable
from proxel.penalties.forms import Separable
from proxel.problems.linear.samples import Samples
from proxel.solvers import LBFGS
from proxel.solvers.combinators.relay import Relay
from proxel.solvers.combinators.rescaled import Rescaled


class DistributedProblem(Problem):
    """`y` and `weights` have an entry for each class: its target, and its total weight.

    For a regression they have one entry: the column of the targets, and the weight of all rows.
    """

    _setting = "it cannot run distributed, since "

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
        if not (loss.is_smooth and loss.is_convex):
            raise ValueError(f"{loss!r} cannot run distributed: that needs a smooth convex loss.")
        if np.ndim(y) > 1:
            raise ValueError(f"{penalty!r} cannot run distributed: it ties several targets.")
        if survey.classes is None:
            least, mean = survey.extremes[:, int(y[0])]
            loss.encode(np.array([mean, least]), np.array([1.0, 0.0]))
            targets, self._samples = y, Samples(loss, np.array([mean]), shares, 1)
        else:
            targets, width = loss.encode(np.asarray(y, float), shares)
            self._samples = Samples(loss, targets, shares, width)
        d, width = rows.shape[1], self._samples.width
        form = (penalty or ElasticNet(0, 0))._form(Variable((d, width), has_features=True))
        if not isinstance(form, Separable):
            raise ValueError(
                f"{penalty!r} cannot run distributed; l1, l2, elastic nets and boxes can."
            )
        constant = (math.sqrt(survey.variances.max()) or 1.0) * fit_intercept
        factors = np.divide(
            shares, survey.totals, out=np.zeros(len(shares)), where=survey.totals > 0
        )
        self._rows, self._form = rows, form.sized(d * width)
        self._task = Task(
            loss,
            width,
            survey.classes,
            targets,
            factors,
            0.0,
            (survey.means, constant, survey.variances),
        )
        self.shape = (d + fit_intercept, width)[: 1 + (width > 1)]

    def threads(self) -> AbstractContextManager[None]:
        return own_threads(self._n_jobs)

    def objective(self, x0: Any, *, by_rows: bool) -> RemoteObjective:
        offsets, constant, variances = self._task.frame
        columns = SimpleNamespace(
            d=len(offsets),
            offsets=offsets,
            constant=constant,
            variances=variances,
            all_variances=np.append(variances, constant**2),
        )
        return RemoteObjective(self._rows, self._task, columns, self._samples, self._form, x0)

    def _own_solver(self, name: str) -> Solver | None:
        side, width = self._rows.shape[1] + 1, self._samples.width
        by_class = self._form.is_smooth and side**2 * width <= 2 * MOST_COEFFICIENTS**2
        has_hessian = side <= MOST_COEFFICIENTS and (side * width <= MOST_COEFFICIENTS or by_class)
        if name == "auto":
            return (
                Relay(SampledNewton(), Rescaled(LBFGS()), 300) if has_hessian else Rescaled(LBFGS())
            )
        return SampledNewton() if name == "newton" and has_hessian else None
