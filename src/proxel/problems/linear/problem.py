"""A regularised linear model as the user states it."""

import copy
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.checks import (
    as_real_array,
    check_finite,
    check_flag,
    check_n_jobs,
    check_per_row,
    check_sample_weight,
)
from proxel.core.problem import Problem
from proxel.core.threads import own_threads
from proxel.losses.base import Loss
from proxel.matrices import check_matrix, make_design
from proxel.penalties import ElasticNet
from proxel.problems.linear.objective import LinearObjective
from proxel.problems.linear.samples import Samples


class LinearProblem(Problem):
    """The weighted mean of `loss(y_i, x_i . w + b)`, plus `penalty(w)`.

    A solution `x` holds `w`, followed by the unpenalised `b` if there is an intercept. With a
    multiclass loss it has one column per class. `X` is read in place where possible, so do not
    change it while the problem is in use.

    Args:
        X: A dense or sparse matrix with one row per sample.
        y: One target per row, as the loss describes them.
        loss: An instance from `proxel.losses`.
        penalty: `L1`, `L2` or `ElasticNet` from `proxel.penalties`, or None.
        fit_intercept: Whether the model has the term `b`.
        sample_weight: Nonnegative weights; only their ratios matter.
        n_jobs: The most threads to use. None allows all that threadpoolctl's limits leave.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Loss,
        penalty: ElasticNet | None = None,
        *,
        fit_intercept: bool = False,
        sample_weight: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be an instance such as losses.Logistic(); got {loss!r}.")
        check_n_jobs(n_jobs)
        self.loss, self._n_jobs = loss, n_jobs
        self.fit_intercept = check_flag("fit_intercept", fit_intercept)
        X = check_matrix(X)
        weights = check_sample_weight(sample_weight, X.shape[0])
        weights = weights / weights.max()
        weights /= weights.sum()
        with self.threads(), np.errstate(all="ignore"):
            self._set_task(y, weights, penalty)
            self._design = make_design(X, weights, self.fit_intercept)

    def _set_task(self, y: Any, weights: Array, penalty: ElasticNet | None) -> None:
        if not isinstance(penalty, ElasticNet | None):
            raise ValueError(
                "The penalty of a LinearProblem must be an instance of L1, L2 or ElasticNet, "
                f"or None; got {penalty!r}."
            )
        self.penalty = penalty or ElasticNet(0.0, 0.0)
        if not (self.loss.is_smooth or self.penalty.l1 or self.penalty.l2):
            raise ValueError(f"{self.loss!r} needs a penalty: without one it has no certificate.")
        targets, width = self.loss.encode(check_per_row("y", y, len(weights)), weights)
        self._samples = Samples(self.loss, targets, weights, width)

    def _with_task(self, y: Any, penalty: ElasticNet | None) -> "LinearProblem":
        """Other targets and another penalty on the same data, which is not read again."""
        other = copy.copy(self)
        with self.threads(), np.errstate(all="ignore"):
            other._set_task(y, self._samples.weights, penalty)
        return other

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a solution."""
        rows, width = self._design.d + self.fit_intercept, self._samples.width
        return (rows,) if width == 1 else (rows, width)

    def threads(self) -> AbstractContextManager[None]:
        return own_threads(self._n_jobs)

    def objective(self, x0: Any, *, by_rows: bool) -> LinearObjective:
        if x0 is not None:
            x0 = as_real_array("x0", x0)
            if x0.shape != self.shape:
                raise ValueError(f"x0 must have shape {self.shape}; got {x0.shape}.")
            check_finite("x0", x0)
        design = self._design.for_row_access() if by_rows else self._design
        return LinearObjective(design, self._samples, self.penalty, x0)
