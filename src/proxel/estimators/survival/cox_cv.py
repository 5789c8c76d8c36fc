"""Cox's regression with the strength of its penalty chosen on folds."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_integer
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, Folds, store_arguments
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores
from proxel.estimators.cv.folds import Folds as Division
from proxel.estimators.cv.in_memory import MemoryFold, Split
from proxel.estimators.cv.path_search import PathSearch
from proxel.estimators.cv.scorers import Scorer
from proxel.estimators.cv.search import Search, Table
from proxel.estimators.survival.base import CoxModel
from proxel.estimators.survival.strata import warns_of_positional_strata
from proxel.losses import Cox
from proxel.losses.survival_times import event_and_time_fields
from proxel.penalties import Penalty
from proxel.problems.linear import LinearProblem
from proxel.survival.held_out import added_deviances


class CoxRegressionCV(CoxModel, PathSearch):
    """`CoxRegression` with ``alpha`` chosen by cross-validation.

    A fold's deviance is what its rows add to the deviance of the training rows, divided by their
    number of events [1]_. It works for folds of any size: if one has no event, each fold's number
    is taken to be in proportion to its rows.

    Parameters
    ----------
    l1_ratio : float or list of float, default=1.0
        The share of the l1 term, from 0 for a ridge to 1 for the Lasso, or several to choose from.
    penalty : str or Penalty, optional
        A name that ``LinearRegressor`` takes, or an object from ``proxel.penalties``, whose own
        strength each ``alpha`` multiplies. By default it is the elastic net.
    cv : int, splitter or iterable, default=5
        The number of folds, a scikit-learn splitter, or pairs of training and held-out row indices.
        With a number, the events and the censored rows are each dealt out to the folds in turn. A
        splitter gets the event column as its ``y``.
    scoring : callable, optional
        A function ``scoring(model, X, y)``, for which larger is better. It can call ``predict`` and
        ``score``, but the model of a fold has no curves. By default it is minus the deviance.

    Attributes
    ----------
    coef_
    intercept_
    alpha_
    alpha_best_
    alpha_1se_
    alphas_
    l1_ratio_
    gamma_
    cv_scores_
    fold_weights_
    cv_score_
    cv_score_se_
    null_score_
    null_score_se_
    path_
    unique_times_
    strata_
    cum_baseline_hazard_
    baseline_survival_
    n_iter_
    result_
    relaxed_result_
    n_features_in_
    feature_names_in_

    References
    ----------
    .. [1] P. Verweij and H. van Houwelingen, "Cross-validation in survival analysis", 1993.

    Examples
    --------
    Only the first of six features changes the hazard.

    >>> import numpy as np
    >>> from proxel import CoxRegressionCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 6))
    >>> times = rng.exponential(np.exp(-X[:, 0]))
    >>> y = np.column_stack([np.minimum(times, 2.0), times < 2.0])
    >>> model = CoxRegressionCV(rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [0]
    """

    def __init__(
        self,
        *,
        l1_ratio: float | Sequence[float] = 1.0,
        penalty: Penalty | str | None = None,
        ties: str = "efron",
        alphas: ArrayLike = 100,
        eps: float = 1e-3,
        cv: Folds = 5,
        rule: str = "best",
        relax: bool = False,
        scoring: Scorer | None = None,
        standardize: bool = False,
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbose: bool | int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    @warns_of_positional_strata
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        strata: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        **metadata: object,
    ) -> Self:
        """Choose ``alpha`` on the folds, and fit all rows with it.

        Returns
        -------
        self
        """
        if not (self.scoring is None or callable(self.scoring)):
            raise ValueError(
                f"scoring must be None or a function (model, X, y); got {self.scoring!r}."
            )
        rows = self._read_rows(X, y, strata, sample_weight, offset, entry)
        self._fields = event_and_time_fields(y)
        self._search(rows, None if sample_weight is None else rows.weights, metadata)
        self._publish_fit(rows, self._solution())
        return self

    def _state(self, rows: Rows) -> list[LinearProblem]:
        return [self._cox_problem(rows, self._penalty(1.0))]

    def _run_search(self, search: Search, folds: Division, deadline: float) -> Table:
        """A fold's deviance grows with its events, and their number would swamp its error."""
        table = super()._run_search(search, folds, deadline)
        if self.scoring is not None:
            return table
        is_counted = table.weights > 0
        events = np.array(folds.map(_held_out_events, threading.Event()))
        if not events[is_counted].any():
            return table
        if not events[is_counted].all():
            events = table.weights * events[is_counted].sum() / table.weights.sum()
        factors = table.weights / np.where(is_counted, events, 1.0)
        return replace(
            table,
            scores=(table.scores.T * factors).T,
            null=table.null * factors,
            weights=np.where(is_counted, events, 0.0),
        )

    def _scored_targets(self, y: Array) -> Array:
        if self._fields is None:
            return y[:, :2]
        kinds = np.dtype(list(zip(self._fields, (bool, float), strict=True)))
        return np.asarray(np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], dtype=kinds))

    def _splits(self, X: Matrix, y: Array, metadata: dict[str, object]) -> list[Split]:
        events = (y[:, 1] if self._fields is None else y[self._fields[0]]).astype(int)
        if not (self.cv is None or isinstance(self.cv, Integral)):
            return super()._splits(X, events, metadata)
        count = check_integer("cv", 5 if self.cv is None else self.cv, at_least=2)
        if count > len(y):
            raise ValueError(f"cv={count} asks for more folds than n_samples={len(y)}.")
        dealt = np.argsort(np.argsort(events, kind="stable")) % count
        return [(np.flatnonzero(dealt != k), np.flatnonzero(dealt == k)) for k in range(count)]

    def _deviances(
        self, fold: Fold, whole: Sequence[LinearProblem], fits: Iterable[Fits]
    ) -> Scores:
        assert isinstance(fold, MemoryFold)  # Cox's model refuses rows on Dask.
        rows = fold.rows
        offset = 0.0 if rows.offset is None else rows.offset
        margins = (each + offset for some in fold.margins(rows.X, fits) for each in some[:, :, 0].T)
        split = fold.train, fold.test
        deviances = added_deviances(Cox(self.ties), rows.y, rows.weights, split, margins)
        return Scores(deviances, rows.weights[fold.test].sum())


def _held_out_events(fold: Fold) -> float:
    assert isinstance(fold, MemoryFold)
    return float(fold.rows.weights[fold.test] @ fold.rows.y[fold.test, 1])
