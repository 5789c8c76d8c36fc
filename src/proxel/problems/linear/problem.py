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
    check_number,
    check_per_row,
    check_sample_weight,
)
from proxel.core.problem import Problem
from proxel.core.threads import own_threads
from proxel.losses import ScalarLoss
from proxel.losses.base import Loss
from proxel.losses.per_target import PerTarget
from proxel.matrices import Design, check_matrix, make_design
from proxel.penalties import ElasticNet, Penalty
from proxel.penalties.base import Variable
from proxel.penalties.forms import Form, Separable
from proxel.problems.linear.duality import has_dual
from proxel.problems.linear.objective import LinearObjective
from proxel.problems.linear.samples import Samples


class LinearProblem(Problem):
    """The weighted mean of `loss(y_i, x_i . w + b)`, plus `penalty(w)`.

    A solution `x` holds `w`, followed by the unpenalised `b` if there is an intercept. With a
    multiclass loss or several targets it has a column for each. `X` is read in place where
    possible, so do not change it while the problem is in use.

    Args:
        X: A dense or sparse matrix with one row per sample.
        y: One target per row, as the loss describes them; or a matrix, whose losses add up.
        loss: An instance from `proxel.losses`.
        penalty: An elastic net, a box, a group or a coordinate penalty; a sum of them; or None.
        fit_intercept: Whether the model has the term `b`.
        sample_weight: Nonnegative weights; only their ratios matter.
        offset: A known term of each row's margin, such as the logarithm of an exposure.
        n_jobs: The most threads to use. None allows all that threadpoolctl's limits leave.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Loss,
        penalty: Penalty | None = None,
        *,
        fit_intercept: bool = False,
        sample_weight: Any = None,
        offset: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be an instance such as losses.Logistic(); got {loss!r}.")
        check_number("The smoothness of the loss", getattr(loss, "smoothness", None), positive=True)
        check_n_jobs(n_jobs)
        self.loss, self._n_jobs = loss, n_jobs
        self.fit_intercept = check_flag("fit_intercept", fit_intercept)
        X = check_matrix(X)
        weights = check_sample_weight(sample_weight, X.shape[0])
        weights = weights / weights.max()
        weights /= weights.sum()
        with self.threads(), np.errstate(all="ignore"):
            self._samples = _samples(loss, y, weights, offset)
            self._design = make_design(X, self._samples.weights, self.fit_intercept)
            self._set_penalty(penalty)

    def _set_penalty(self, penalty: Penalty | None) -> None:
        self.penalty = ElasticNet(0.0, 0.0) if penalty is None else penalty
        variable = Variable((self._design.d, self._samples.width), has_features=True)
        form = self.penalty._form(variable) if isinstance(self.penalty, Penalty) else None
        if form is None:
            raise ValueError(
                "The penalty of a LinearProblem must be an instance of L1, L2, ElasticNet, Box, "
                "GroupL1, MultiTaskL1, MCP, SCAD, LogSum or CoordinatePenalty, a sum of them, or "
                f"None; got {penalty!r}."
            )
        self._set_form(form.sized(variable.size) if isinstance(form, Separable) else form)

    def _set_form(self, form: Form) -> None:
        self._whole_form, (self._form, concave) = form, form.split()
        self._is_nonconvex = bool(concave) or not self.loss.is_convex
        if not self.loss.is_smooth and (
            concave or not has_dual(self._form, self._design, self._samples)
        ):
            raise ValueError(
                f"{self.loss!r} needs a penalty that is convex and covers most features: "
                "without one it has no certificate."
            )

    def _with_task(
        self, y: Any, penalty: Penalty | None, loss: Loss | None = None
    ) -> "LinearProblem":
        """The same data, not read again, with another penalty and perhaps targets and loss."""
        other = copy.copy(self)
        with self.threads(), np.errstate(all="ignore"):
            if y is not None:
                other.loss = loss or self.loss
                other._samples = _samples(other.loss, y, self._samples.weights, None)
            other._set_penalty(penalty)
        return other

    def _with_design(self, design: Design) -> "LinearProblem":
        other = copy.copy(self)
        other._design = design
        return other

    def _on_columns(self, columns: Array) -> "LinearProblem":
        """The same on a copy of some columns, which only solvers see."""
        other, width = self._with_design(self._design.take_columns(columns)), self._samples.width
        other._set_form(
            self._whole_form.take((columns[:, None] * width + np.arange(width)).ravel())
        )
        return other

    def _scaled(self, factor: float) -> "LinearProblem":
        """The same with a multiple of the penalty, which only solvers see."""
        other = copy.copy(self)
        other._set_form(self._whole_form.scaled(factor))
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
        return LinearObjective(design, self._samples, self._whole_form, x0)


def _samples(loss: Loss, y: Any, weights: Array, offset: Any) -> Samples:
    y = as_real_array("y", y)
    if y.ndim == 2 and y.shape[1] > 1 and len(y) == len(weights) and isinstance(loss, ScalarLoss):
        check_finite("y", y)
    else:
        y = check_per_row("y", y, len(weights))
    if offset is not None:
        offset = check_per_row("offset", offset, len(weights))
        loss, y, weights = loss.absorb_offset(y, weights, offset)
    if y.ndim == 2 and isinstance(loss, ScalarLoss):
        loss = PerTarget.of(loss, y, weights)
    targets, width = loss.encode(y, weights)
    return Samples(loss, targets, weights, width)
