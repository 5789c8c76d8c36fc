"""A linear problem on partitioned rows, as an estimator states it."""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.solver import Solver
from proxel.distributed import kinks, sample
from proxel.distributed.moments import are_affordable, gather_moments
from proxel.distributed.newton import MOST_COEFFICIENTS, NewtonObjective
from proxel.distributed.objective import RemoteObjective
from proxel.distributed.row_source import RowsOnWorkers
from proxel.distributed.rows import Rows
from proxel.distributed.survey import Survey, merge, survey
from proxel.distributed.tasks import Task
from proxel.engine.remote import Remote
from proxel.frames.features import Feature
from proxel.losses import Hinge, ScalarLoss
from proxel.losses.base import Loss
from proxel.losses.rows import RowLoss
from proxel.margins.moments import Moments
from proxel.margins.row_source import RowSource
from proxel.matrices import Design
from proxel.penalties import SLOPE, Box, ElasticNet, GroupL1, Penalty
from proxel.penalties.slope import BenjaminiHochberg
from proxel.problems.linear import LinearProblem
from proxel.problems.units import Units

T = TypeVar("T")

_SHARED_BYTES = 256 * 2**20  # For the samples of solves that run together.
_MOST_TOGETHER = 50
_PENALTIES = ElasticNet | Box | GroupL1 | SLOPE | BenjaminiHochberg


def refuse_loss(loss: Loss) -> None:
    if not isinstance(loss, RowLoss):
        raise ValueError(f"{loss!r} cannot run distributed: it ties the rows of all partitions.")
    if not loss.is_convex:
        raise ValueError(f"{loss!r} cannot run distributed: that needs a convex loss.")
    if not (loss.is_smooth or loss.kinks or isinstance(loss, Hinge)):
        raise ValueError(
            f"{loss!r} cannot run distributed; the hinge for each class against the rest can."
        )


def refuse_penalty(penalty: Penalty | None) -> None:
    for term in getattr(penalty, "terms", [penalty]):
        if not isinstance(term, _PENALTIES | None):
            raise ValueError(
                f"{term!r} cannot run distributed; elastic nets, boxes, group penalties and "
                "SLOPE can."
            )


def _frame(found: Survey, fit_intercept: bool) -> Design:
    if fit_intercept:
        return Design(found.rows, found.means, found.deviations**2, True)
    return Design(found.rows, 0 * found.means, found.variances + found.means**2, False)


class DistributedProblem(LinearProblem, Remote):
    """`y` and `weights` have an entry for each class: its targets, and its total weight.

    For a regression they have one entry: the columns of the targets, and the weight of all rows.
    """

    def __init__(
        self,
        rows: Rows,
        y: Array,
        loss: Loss,
        penalty: Penalty | None,
        weights: Array,
        *,
        features: list[Feature] | None,
        fit_intercept: bool,
        standardize: bool,
        n_jobs: int | None,
    ) -> None:
        self.rows = rows
        self.features = features
        self.fit_intercept = fit_intercept
        self._n_jobs = n_jobs
        totals, self._shares = rows.survey.totals, weights / weights.sum()
        self._factors = np.divide(self._shares, totals, out=np.zeros(len(totals)), where=totals > 0)
        self._frame, self._scales = _frame(rows.survey, fit_intercept), None
        self.design = _frame(rows.survey, fit_intercept)
        if standardize:
            deviations = self._weighted_survey().deviations
            self._scales = scales = 1 / np.where(deviations > 0, deviations, 1.0)
            offsets, variances = self._frame.offsets * scales, self._frame.variances * scales**2
            self.design, self.units = (
                Design(rows.shape[0], offsets, variances, fit_intercept),
                Units(scales),
            )
        self.design.is_single = rows.survey.is_single
        self._state(np.asarray(y), loss, penalty)

    def _weighted_survey(self) -> Survey:
        found = self.rows.survey
        if np.ptp(self._factors) <= 1e-12 * self._factors.max():
            return found
        return self.rows.gather(
            survey, self.rows.selection, (found.classes, self._factors), join=merge
        )

    def _state(self, y: Array, loss: Loss, penalty: Penalty | None) -> None:
        refuse_loss(loss)
        found, shares = self.rows.survey, self._shares
        if found.classes is None:
            targets = y[0].astype(int)
            for least, mean, most in found.targets[:, np.atleast_1d(targets)].T:
                loss.encode(np.array([mean, least, most]), np.array([1.0, 0.0, 0.0]))
            stand_ins, width = found.targets[1:2, targets], np.size(targets)
        elif y.ndim > 1 and isinstance(loss, ScalarLoss):
            targets = stand_ins = np.column_stack([loss.encode(each, shares)[0] for each in y.T])
            width = y.shape[1]
        else:
            targets, width = loss.encode(y.astype(float), shares)
            stand_ins = targets
        if self.rows.has_offset:
            loss.absorb_offset(stand_ins, shares, found.offsets[1])  # Not every loss takes one.
        self.loss, self._stand_ins = loss, stand_ins
        self.task = Task(
            loss,
            width,
            found.classes,
            targets,
            self._factors,
            self.rows.selection,
            self._frame,
            self._scales,
            self.design.constant,
        )
        self.samples = self.task.samples(stand_ins, shares)
        self._set_penalty(penalty)
        self._check_penalty()
        d, form = self.design.d, self.form
        by_class = form.is_smooth and (d + 1) ** 2 * width <= 2 * MOST_COEFFICIENTS**2
        has_hessian = d < MOST_COEFFICIENTS and ((d + 1) * width <= MOST_COEFFICIENTS or by_class)
        self.design = copy.copy(self.design)
        self.design.offers = frozenset({Capability.SAMPLED_COLUMNS} if loss.is_smooth else ())
        if has_hessian and loss.is_smooth and Capability.SEPARABLE in form.offers:
            self.design.offers |= {Capability.SAMPLED_GRAM}
        self._set_form(self.whole_form)

    def _check_penalty(self) -> None:
        refuse_penalty(self.penalty)
        if not self.loss.is_smooth and self.samples.width > 1:
            raise ValueError(
                f"{self.loss!r} cannot run distributed with a penalty that ties outputs."
            )

    def _has_dual(self) -> bool:
        return not (self.loss.is_smooth and np.any(np.logical_or(*self.form.open_ends())))

    def with_task(
        self, y: ArrayLike | None, penalty: Penalty | None, loss: Loss | None = None
    ) -> LinearProblem:
        other = copy.copy(self)
        own = (
            self.task.targets
            if self.task.classes is not None
            else np.asarray(self.task.targets)[None]
        )
        DistributedProblem._state(
            other, own if y is None else np.asarray(y), loss or self.loss, penalty
        )
        return other

    def lacks(self, *needs: Capability) -> str | None:
        lack = super().lacks(*needs)
        return lack and f"it cannot run distributed, since {lack}"

    def objective(self, x0: object, *, by_rows: bool) -> RemoteObjective:
        start = self.check_start(x0)
        columns = self.examined_columns()
        objective = NewtonObjective(
            self.rows,
            self.task,
            columns.basis.statistics_of(self.design),
            self.samples,
            self._stand_ins[:1],
            self.form,
            start,
            columns,
        )
        objective.given_penalty = self.penalty
        return objective

    def _row_source(self) -> RowSource:
        return RowsOnWorkers(self.rows, self.task, self.design)

    def _can_replace_columns(self) -> bool:
        # The solvers of other problems take single columns from the partitions.
        return self.loss.is_smooth and self.form.is_smooth

    def best_constant(self) -> Array:
        objective = self.objective(None, by_rows=False)
        return np.atleast_1d(objective.export(objective.null.x)[-1])

    def kink_solver(self) -> Solver:
        return kinks.NearKinks()

    @property
    def most_together(self) -> int:
        found = self.rows.survey
        wanted = max(sample.LEAST_ROWS, sample.ROWS_PER_COLUMN * self.design.d) * (
            1 if self.loss.is_smooth else 10
        )
        held = min(found.size * min(wanted / found.rows, 1.0), sample.MOST_BYTES)
        hessian = 24 * min(self.design.d * self.samples.width, MOST_COEFFICIENTS) ** 2
        return int(np.clip(_SHARED_BYTES / (2 * held + hessian), 1, _MOST_TOGETHER))

    @property
    def folds(self) -> int:
        return self.rows.selection.folds.count if self.rows.selection else 1

    def together(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        return self.rows.together(calls)

    @property
    def suits_moments(self) -> bool:
        is_least_squares = self.loss.is_quadratic and self.samples.width == 1
        has_kernels = Capability.BLOCKS in self.offers
        return is_least_squares and self.has_gap and has_kernels and are_affordable(self.rows)

    def has_moments(self, solves: int) -> bool:
        """One round of Gram matrices serves a path, and then any later fit on these rows."""
        memory = self.rows.memory
        if "moments" in memory:
            return self.suits_moments and memory["moments"] is not None
        return self.suits_moments and solves > 2 and not self.rows.selection

    def moments(self) -> Moments:
        memory = self.rows.memory
        if "moments" not in memory:
            (memory["moments"],) = gather_moments(self.rows, None)
        moments = memory["moments"].of_target(int(self.task.targets))
        return moments if self._scales is None else moments.scaled(self._scales)

    @property
    def rounds(self) -> int:
        return self.rows.rounds
