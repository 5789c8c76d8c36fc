"""The elastic net and the Lasso, with `alpha` from cross-validation."""

from collections.abc import Iterable
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from proxel import losses, penalties
from proxel.api.paths.solve_path import choose_scales
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_sample_weight
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, Folds, store_arguments
from proxel.estimators.cv.base import CrossValidated, Curves, check_ratios, refuse_text
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores
from proxel.estimators.cv.grid import warn_at_end
from proxel.estimators.cv.search import PathProblems, Search
from proxel.estimators.linear.base import duality_gap, elastic_net
from proxel.estimators.linear.paths import enet_path, lasso_path
from proxel.estimators.linear.summarised import Summarised
from proxel.estimators.partitioned import is_dask, lazy_on_dask, refuse_shuffled, regressor_score
from proxel.matrices.compact import result_type
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


class ElasticNetCV(RegressorMixin, CrossValidated, Summarised):
    """An elastic net whose ``alpha`` and ``l1_ratio`` are chosen by cross-validation.

    On each fold it fits the objective of ``ElasticNet`` along a path of falling ``alpha``. It takes
    the values with the least mean squared error on the held-out rows, and fits all rows with them.

    Parameters
    ----------
    l1_ratio : float or array-like, default=0.5
        The share of the l1 term in the penalty, from 0 to 1, or several shares to choose from.
    eps : float, default=1e-3
        The smallest ``alpha`` of an automatic grid, divided by the largest.
    alphas : int or array-like, optional
        The values of ``alpha`` to try, or how many to choose. An automatic grid falls geometrically
        from the value at which every coefficient is zero.
    n_alphas : int, default=100
        How many values to choose if ``alphas`` is None.
    precompute : bool, str or array-like, default="auto"
        Has no effect, since the solver decides whether to form a Gram matrix.

    Attributes
    ----------
    alpha_ : float
        The chosen strength of the penalty.
    l1_ratio_ : float
        The share of the l1 term in the final model.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The values that were tried, in falling order. Automatic grids have a row for each of several
        shares.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean squared error of each fit on its held-out rows.
    coef_ : ndarray of shape (n_features,)
        The coefficients of the final model.
    intercept_ : float
        Its intercept, which is zero without ``fit_intercept``.
    dual_gap_ : float
        A bound on how far its objective is above the minimum.
    n_iter_ : int
        The number of iterations of the final fit.
    result_ : Result
        The outcome of the final fit, with its certificate. A ``ConvergenceWarning`` reports any fit
        that ends without one, on folds too.
    n_features_in_
    feature_names_in_

    References
    ----------
    H. Zou and T. Hastie, "Regularization and variable selection via the elastic net", 2005.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = proxel.ElasticNetCV(l1_ratio=[0.1, 0.9], alphas=[1.0, 0.1, 0.01]).fit(X, y)
    >>> model.alpha_, model.l1_ratio_
    (0.01, 0.9)
    >>> model.mse_path_.shape
    (2, 3, 5)
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: ArrayLike | None = None,
        n_alphas: int = 100,
        fit_intercept: bool = True,
        standardize: bool = False,
        precompute: ArrayLike = "auto",
        cv: Folds = None,
        copy_X: bool = True,
        positive: bool = False,
        selection: str = "cyclic",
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

    def _penalty(self, ratio: float, alpha: float = 1.0) -> penalties.Penalty:
        return elastic_net(alpha, ratio, self.positive)

    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None, **metadata: object
    ) -> Self:
        """Choose the penalty on the folds, and then fit all rows with it.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The target.

        Returns
        -------
        self
        """
        check_choice("selection", self.selection, ("cyclic", "random"))
        deadline = deadline_in(self.max_time)
        ratios = check_ratios("l1_ratio", self.l1_ratio)
        alphas = self.n_alphas if self.alphas is None else self.alphas
        refuse_text("alphas", alphas)
        if is_dask(X):
            X = self._read_partitions(X, y, sample_weight)
            if X.survey.targets.shape[1] > 1:
                raise ValueError(f"{type(self).__name__} takes one target.")
            y = np.zeros(1)
            weights = X.survey.totals
        else:
            refuse_shuffled(X, y=y, sample_weight=sample_weight)
            X, y = self._check_data(X, y, y_numeric=True)
            weights = check_sample_weight(sample_weight, len(y))
        whole = self._problem(X, y, losses.Squared(), None, weights)
        stages = [whole.with_task(None, self._penalty(ratio)) for ratio in ratios]
        grids = np.array([choose_scales("alphas", alphas, self.eps, stage) for stage in stages])

        folds = self._folds(Rows(X, y, weights), y, self._route(sample_weight, metadata)[0])
        self._share_moments(folds, stages[:1], grids[0])
        table = self._run_search(self._search(whole, ratios, grids), folds, deadline)
        errors = table.scores.T.copy().reshape(*grids.shape, len(folds))
        chosen = int(errors.mean(axis=-1).argmin())
        table.warn(type(self).__name__, [chosen])

        path, point = divmod(chosen, grids.shape[1])
        alpha = float(grids[path, point])
        ratio = ratios[path]
        self._refit(whole.with_task(None, self._penalty(ratio, alpha)), None, deadline)
        coef, intercept = self._read_solution(result_type(X))
        self.coef_ = coef[0]
        self.intercept_ = intercept[0]
        self.alpha_ = alpha
        self.l1_ratio_ = ratio
        self.alphas_ = grids if len(grids) > 1 and np.ndim(alphas) == 0 else grids[0]
        self.mse_path_ = errors if len(errors) > 1 else errors[0]
        self.dual_gap_ = duality_gap(self.result_)
        self.n_iter_ = self.result_.nit
        is_empty = isinstance(alphas, Integral) or not self.coef_.any()
        warn_at_end(type(self).__name__, "alpha", grids[path], alpha, is_empty=is_empty)
        return self._finish_fit()

    def _search(self, whole: LinearProblem, ratios: list[float], grids: Array) -> Search:
        """A path for each ratio. Its score is the mean squared error, so smaller is better."""

        def state(rows: Rows) -> list[PathProblems]:
            problem = self._problem_on(rows.X, rows.y, whole.loss, None, rows.weights)
            return [
                PathProblems([problem.with_task(None, self._penalty(ratio))], grid)
                for ratio, grid in zip(ratios, grids, strict=True)
            ]

        def squared_errors(fold: Fold, fits: Iterable[Fits]) -> Scores:
            errors = fold.deviances([whole], fits)
            if not errors.weight:  # All folds count alike, so none can be left out.
                raise ValueError("Every sample_weight is zero among the held-out rows.")
            return errors

        return Search(state, squared_errors, grids.size)

    score = regressor_score

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict the target as ``X @ coef_ + intercept_``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions. Dask input gives a Dask array.
        """
        return np.asarray(self._margins(X))

    def validation_curves(self) -> Curves:
        """Give the held-out errors in the form that ``proxel.plot`` draws.

        Returns
        -------
        labels : tuple of str
            The names of the two axes.
        curves : dict
            For each ``l1_ratio``, the values of ``alpha`` and the errors, with a row for each fold.
        chosen : float
            The chosen ``alpha``.
        """
        check_is_fitted(self, "mse_path_")
        table = self.mse_path_.reshape(-1, *self.mse_path_.shape[-2:])
        grids = np.broadcast_to(self.alphas_, table.shape[:2])
        curves = dict(zip(np.ravel(self.l1_ratio), zip(grids, table.mT, strict=True), strict=True))
        return ("alpha", "mean squared error"), curves, self.alpha_


class LassoCV(ElasticNetCV):
    """A Lasso whose ``alpha`` is chosen by cross-validation.

    On each fold it fits the objective of ``Lasso`` along a path of falling ``alpha``. It takes the
    value with the least mean squared error on the held-out rows, and fits all rows with it.
    ``proxel.plot(model)`` draws the errors.

    Attributes
    ----------
    alpha_
    l1_ratio_ : float
        Always 1.0.
    alphas_ : ndarray of shape (n_alphas,)
        The values that were tried, in falling order.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The mean squared error of each fit on its held-out rows.
    coef_
    intercept_
    dual_gap_
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = proxel.LassoCV(alphas=[10.0, 1.0, 0.1]).fit(X, y)
    >>> model.alpha_
    0.1
    >>> round(float(model.score(X, y)), 2)
    0.51
    """

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: ArrayLike | None = None,
        n_alphas: int = 100,
        fit_intercept: bool = True,
        standardize: bool = False,
        precompute: ArrayLike = "auto",
        cv: Folds = None,
        copy_X: bool = True,
        positive: bool = False,
        selection: str = "cyclic",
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
