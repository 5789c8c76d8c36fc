"""What the regressors share."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from proxel import losses, penalties
from proxel.api.many import solve_together
from proxel.arrays import Array, Matrix
from proxel.checks import check_sample_weight
from proxel.core.result import Result
from proxel.estimators.linear.base import combine, densified
from proxel.estimators.linear.summarised import Summarised
from proxel.estimators.partitioned import (
    is_dask,
    is_partitioned,
    lazy_on_dask,
    refuse_shuffled,
    regressor_score,
)
from proxel.losses.base import Loss
from proxel.matrices.compact import result_type
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


class RegressionModel(MultiOutputMixin, RegressorMixin, Summarised):
    """A linear model of one or several numeric targets.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients ``w``.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept ``b``, which is 0.0 without ``fit_intercept``.
    """

    score = regressor_score

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        """Each output's penalty, on the scale of the mean loss."""
        raise NotImplementedError

    def _loss(self) -> Loss:
        return losses.Squared()

    def _objective_in_outline(self) -> tuple[Loss, penalties.Penalty | None]:
        return self._loss(), self._penalties(np.size(getattr(self, "alpha", 1)), 1.0)[0]

    def _fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None = None,
    ) -> list[Result]:
        self._loss()  # A loss for other targets is refused before they are read.
        if is_dask(X):
            X = self._read_partitions(X, y, sample_weight, offset)
        else:
            refuse_shuffled(X, y=y, sample_weight=sample_weight, offset=offset)
            X, y = self._check_data(X, y, multi_output=True, y_numeric=True)
        return self._fit_checked(X, y, sample_weight, offset)

    def _fit_checked(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None = None,
        deadline: float | None = None,
    ) -> list[Result]:
        if is_partitioned(X):
            columns, weights = np.arange(X.survey.targets.shape[1])[:, None], X.survey.totals
        else:
            columns = densified(y).reshape(X.shape[0], -1).T
            weights = check_sample_weight(sample_weight, X.shape[0])
        each_penalty = self._penalties(len(columns), float(weights.sum()))

        state = partial(self._problem, X, loss=self._loss(), weights=weights, offset=offset)
        earlier = self._earlier_fit(len(columns), X.shape[1])
        if deadline is None:
            deadline = deadline_in(self.max_time)
        if len(columns) > 1 and each_penalty[0].ties_outputs():
            results = self._solve([state(columns.T, penalty=each_penalty[0])], 1, earlier, deadline)
        else:
            results = self._solve_targets(
                state, columns, each_penalty, offset is None, earlier, deadline
            )
        self.result_ = combine(results)
        coef, intercept = self._read_solution(result_type(X))
        self.coef_ = coef[0] if len(columns) == 1 else coef
        self.intercept_ = (
            (intercept[0] if np.ndim(y) == 1 else intercept) if self.fit_intercept else 0.0
        )
        return results

    def _solve_targets(
        self,
        state: Callable[..., LinearProblem],
        targets: Array,
        each_penalty: list[penalties.Penalty],
        is_shared: bool,
        earlier: Array | None,
        deadline: float,
    ) -> list[Result]:
        """A result for each row of `targets`. With `is_shared` they use one prepared matrix."""
        first, known = state(targets[0], penalty=each_penalty[0]), {}
        if is_shared and len(targets) > 1:
            options = self._solver(), self._controls(deadline), earlier
            known = solve_together(first, targets.T, each_penalty, *options)

        def problem(output: int) -> LinearProblem:
            make = first.with_task if is_shared else state
            return make(targets[output], penalty=each_penalty[output]) if output else first

        if rest := [output for output in range(len(targets)) if output not in known]:
            starts = None if earlier is None else earlier[:, rest]
            known |= zip(
                rest, self._solve(map(problem, rest), len(rest), starts, deadline), strict=True
            )
        return [known[output] for output in range(len(targets))]

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict the targets as ``X @ coef_.T + intercept_``.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions. Dask input gives a Dask array.
        """
        predicted = np.asarray(self._margins(X))
        return (
            predicted[:, 0] if sp.issparse(self.coef_) and self.coef_.shape[0] == 1 else predicted
        )
