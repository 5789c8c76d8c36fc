"""Linear models with any loss and any penalty, whose strength comes from cross-validation."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from proxel import penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_per_row, check_sample_weight
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, Folds, store_arguments
from proxel.estimators.cv.folds import Rows, with_every_class
from proxel.estimators.cv.path_search import PathSearch
from proxel.estimators.cv.scorers import Scorer, told_classes
from proxel.estimators.linear.base import densified
from proxel.estimators.linear.general import LinearClassifier, LinearRegressor, _AnyObjective
from proxel.estimators.partitioned import is_dask, refuse_shuffled
from proxel.losses.base import Loss
from proxel.problems.linear import LinearProblem

_STAND_IN = 1e-12  # The share of a class that is absent: too small to move the other classes.


class _AnySearch(_AnyObjective, PathSearch):
    """A search for the multiple of a penalty that is given as an object or by name.

    Parameters
    ----------
    penalty : str or Penalty, default="l2"
        A name that ``LinearRegressor`` takes, such as ``"l1"`` or ``"elasticnet"``, or an object
        from ``proxel.penalties``, or a sum of such objects. Each ``alpha`` multiplies an object's
        own strength, so give it the strength 1. Constraints stay as they are.
    l1_ratio : float or list of float, default=0.5
        The share of the l1 term in ``penalty="elasticnet"``, or several to choose from. Several
        also divide the total strength of a ``penalties.ElasticNet``, which may have weights.
    """

    alpha = None

    def _penalty(self, total_weight: float = 1.0) -> penalties.Penalty:
        """At the strength 1, whatever the weight of the rows."""
        if self.penalty is None:
            raise ValueError("penalty is None, so there is no strength to choose.")
        return super()._penalty(1.0)


class LinearRegressorCV(_AnySearch, LinearRegressor):
    """Linear regression with any loss and penalty, whose strength is chosen by cross-validation.

    On each fold it fits the objective of ``LinearRegressor`` along a path of falling ``alpha``::

        mean(loss(y, X w + b + offset)) + alpha * penalty(w)

    It scores each fit by its deviance on the held-out rows, and then fits the path to all rows.
    Several targets share one ``alpha``, and their deviances add up. ``proxel.plot(model)`` draws
    the scores, and ``proxel.plot(model.path_)`` the coefficients.

    Attributes
    ----------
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
    coef_
    intercept_
    n_iter_ : int
        The number of iterations that the final model took on its path.
    link_
    result_
    relaxed_result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LinearClassifierCV : The same for classes.

    References
    ----------
    J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized linear models
    via coordinate descent", 2010.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = proxel.LinearRegressorCV("poisson", "l1", standardize=True, rule="1se").fit(X, y)
    >>> model.cv_scores_.shape
    (100, 5)
    >>> model.alpha_ == model.alpha_1se_ > model.alpha_best_
    True
    """

    def __init__(
        self,
        loss: Loss | str = "squared",
        penalty: penalties.Penalty | str = "l2",
        *,
        alphas: ArrayLike = 100,
        eps: float = 1e-3,
        cv: Folds = 5,
        rule: str = "best",
        relax: bool = False,
        scoring: Scorer | str | None = None,
        l1_ratio: float | Sequence[float] = 0.5,
        positive: bool = False,
        fit_intercept: bool = True,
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

    def _state(self, rows: Rows) -> list[LinearProblem]:
        loss = self._loss()
        penalty = self._penalty()

        def state(y: Array) -> LinearProblem:
            return self._problem_on(rows.X, y, loss, penalty, rows.weights, rows.offset)

        if rows.y.ndim == 1 or penalty.ties_outputs():
            return [state(rows.y)]
        if rows.offset is not None:  # Each target absorbs it anew.
            return [state(y) for y in rows.y.T]
        first = state(rows.y[:, 0])
        return [first, *(first.with_task(y, penalty) for y in rows.y.T[1:])]

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **metadata: object,
    ) -> Self:
        """Choose the strength on the folds, and then fit all rows.

        Parameters
        ----------
        offset : array-like of shape (n_samples,), optional
            A known term of each row's margin, such as the logarithm of an exposure. The held-out
            rows are scored with theirs.

        Returns
        -------
        self
        """
        self._set_link()
        if is_dask(X):
            X = self._read_partitions(X, y, sample_weight, offset)
            columns = np.arange(X.survey.targets.shape[1])[None]
            totals = X.survey.totals
            stand_in = Rows(X, columns[:, 0] if columns.size == 1 else columns, totals)
            return self._search(stand_in, None if sample_weight is None else totals, metadata)
        refuse_shuffled(X, y=y, sample_weight=sample_weight, offset=offset)
        X, checked = self._check_data(X, y, multi_output=True, y_numeric=True)
        targets = densified(checked).reshape(X.shape[0], -1)
        weights = check_sample_weight(sample_weight, len(targets))
        offsets = None if offset is None else check_per_row("offset", offset, len(targets))
        rows = Rows(X, targets[:, 0] if targets.shape[1] == 1 else targets, weights, offsets)
        return self._search(rows, None if sample_weight is None else weights, metadata)


class LinearClassifierCV(_AnySearch, LinearClassifier):
    """A linear classifier with any loss and penalty, whose strength is chosen by cross-validation.

    On each fold it fits the objective of ``LinearClassifier`` along a path of falling ``alpha``::

        mean(loss(y, X w + b + offset)) + alpha * penalty(w)

    It scores each fit by its deviance on the held-out rows, and then fits the path to all rows.
    Class weights count in the deviance, but do not go to a scorer. ``proxel.plot(model)`` draws
    the scores, and ``proxel.plot(model.path_)`` the coefficients.

    Attributes
    ----------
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
    classes_
    coef_
    intercept_
    n_iter_ : int
        The number of iterations that the final model took on its path.
    result_
    relaxed_result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LinearRegressorCV : The same for numeric targets.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = proxel.LinearClassifierCV("logistic", "l1", alphas=20, standardize=True).fit(X, y)
    >>> model.cv_score_ > model.null_score_
    True
    >>> model.predict(X[[0, 19]]).tolist()
    [0, 1]
    """

    def __init__(
        self,
        loss: Loss | str = "logistic",
        penalty: penalties.Penalty | str = "l2",
        *,
        alphas: ArrayLike = 100,
        eps: float = 1e-3,
        cv: Folds = 5,
        rule: str = "best",
        relax: bool = False,
        scoring: Scorer | str | None = None,
        l1_ratio: float | Sequence[float] = 0.5,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: ClassWeight = None,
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

    def _state(self, rows: Rows) -> list[LinearProblem]:
        count = len(self.classes_)
        rows = with_every_class(rows, count, _STAND_IN)
        return list(self._problems(rows.X, rows.y, rows.weights, np.ones(count), rows.offset))

    def _publish(self, x: Array) -> None:
        if len(self.classes_) == x.shape[1] == 2:  # Only the margins' difference matters.
            x = np.diff(x)
        d = len(x) - self.fit_intercept
        self.coef_ = x[:d].T.copy()
        self.intercept_ = x[d:].sum(axis=0)

    def _scorer(self) -> Scorer:
        return told_classes(super()._scorer(), self.classes_, on_folds=True)

    def _scored_targets(self, y: Array) -> Array:
        return self.classes_[y]

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **metadata: object,
    ) -> Self:
        """Choose the strength on the folds, and then fit all rows.

        Returns
        -------
        self
        """
        X, self.classes_, labels, weights, class_weights = self._read_classes(X, y, sample_weight)
        rows = Rows(
            X, labels, weights * class_weights[labels], self._check_offset(X, offset, self.classes_)
        )
        return self._search(rows, None if sample_weight is None else weights, metadata)
