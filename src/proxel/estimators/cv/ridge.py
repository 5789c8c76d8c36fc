"""Ridge regression, with `alpha` from leaving out one row at a time, or from folds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_flag, check_number, check_sample_weight
from proxel.core.capabilities import offered
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.engine.spectra import left_out_residuals
from proxel.estimators.arguments import Callback, Folds, store_arguments
from proxel.estimators.cv.base import OptionalScorer
from proxel.estimators.cv.folds import Fits, Rows, Scoring
from proxel.estimators.cv.grid import warn_at_end
from proxel.estimators.cv.scorers import Scorer
from proxel.estimators.cv.search import PathProblems, Search
from proxel.estimators.linear.base import combine, densified, duality_gap
from proxel.estimators.linear.regressor import RegressionModel
from proxel.estimators.linear.ridge import Ridge
from proxel.estimators.unfinished import unfinished
from proxel.frames.reading import is_frame
from proxel.matrices import HasGram
from proxel.runtime.clock import OutOfTime, deadline_in, time_limit

_OF_COLUMNS = "n_features_in_", "feature_names_in_", "encoding_"


class _Predicted(RegressorMixin, BaseEstimator):
    """Lets a scorer judge predictions that have been made already."""

    def predict(self, X: Array) -> Array:
        return X


class RidgeCV(OptionalScorer, RegressionModel):
    """`Ridge` with ``alpha`` chosen by cross-validation, as in scikit-learn's ``RidgeCV``.

    By default it leaves out one row at a time. One decomposition of ``X`` gives the error of every
    such fit, so the search costs little more than a single fit. With ``standardize``, those fits
    use the deviations of all rows. If ``max_time`` stops the decomposition, all scores are NaN and
    the first of ``alphas`` is taken.

    Parameters
    ----------
    alphas : array-like, default=(0.1, 1.0, 10.0)
        The strengths to try. They must be positive unless ``cv`` is given.
    scoring : str or callable, optional
        A scikit-learn scorer or its name. By default it is minus the mean squared error, or R² if
        ``cv`` is given. With ``cv``, a function ``scoring(model, X, y)`` gets a fitted ``Ridge``
        and the held-out rows. Without it, ``X`` holds the predictions of the rows that were left
        out, and the model only passes them on. Both are as in scikit-learn.
    cv : int, splitter or iterable, optional
        The number of folds, a splitter, or pairs of row indices. None leaves out single rows.
    gcv_mode : {"auto", "svd", "eigen"}, optional
        Has no effect, since the shape of ``X`` decides the decomposition.
    store_cv_results : bool, default=False
        Whether to keep ``cv_results_``. It needs ``cv=None``.
    alpha_per_target : bool, default=False
        Whether each target gets its own ``alpha``. It needs ``cv=None``.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_targets,)
        The chosen strength.
    best_score_ : float or ndarray of shape (n_targets,)
        Its score.
    cv_results_ : ndarray of shape (n_samples, n_alphas) or (n_samples, n_targets, n_alphas)
        The weighted squared error of each row that was left out or, with ``scoring``, its
        prediction.
    coef_
    intercept_
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    R. Rifkin and R. Lippert, "Notes on regularized least squares", 2007.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> proxel.RidgeCV(alphas=[1e-4, 1e-2, 1.0]).fit(X, y).alpha_
    0.01
    """

    def __init__(
        self,
        alphas: ArrayLike = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        scoring: Scorer | str | None = None,
        cv: Folds = None,
        gcv_mode: str | None = None,
        store_cv_results: bool = False,
        alpha_per_target: bool = False,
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

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        each = [penalties.L2(alpha / total_weight) for alpha in np.ravel(self.alpha_).tolist()]
        return [*each] * (outputs // len(each))

    _needs_memory = "it decomposes the whole matrix; LinearRegressorCV does not"

    def _checked_alphas(self) -> Array:
        check_choice("gcv_mode", self.gcv_mode, (None, "auto", "svd", "eigen"))
        for name in "store_cv_results", "alpha_per_target":
            if check_flag(name, getattr(self, name)) and self.cv is not None:
                raise ValueError(f"{name}=True needs cv=None.")
        given = np.ravel(self.alphas).tolist()
        if not given:
            raise ValueError("alphas is empty.")
        return np.array([check_number("alphas", each, positive=self.cv is None) for each in given])

    def _score_predictions(self, predicted: Array, y: Array, extras: dict[str, object]) -> float:
        if y.ndim == 2 and y.shape[1] == 1:
            predicted, y = predicted[:, 0], y[:, 0]
        return self._scorer()(_Predicted(), predicted, y, **extras)

    def _by_single_rows(
        self, rows: Rows, alphas: Array, extras: dict[str, object]
    ) -> tuple[Array, bool]:
        """A score for each alpha, in a row for all targets or for each; and if time ran out."""
        problem = self._problem_on(rows.X, rows.y[:, 0], losses.Squared(), None, rows.weights)
        if np.count_nonzero(rows.weights) < 2:
            raise ValueError("RidgeCV cannot leave out a row: X has only 1 sample of some weight.")
        residuals = np.full((*rows.y.shape, len(alphas)), np.nan)
        is_late = True
        deadline = deadline_in(self.max_time, share=0.8)  # The rest is for the final model.
        with problem.threads(), time_limit(deadline), suppress(OutOfTime):
            design = offered(problem.design, HasGram)
            residuals = left_out_residuals(design, rows.y, alphas / rows.weights.sum())
            is_late = False
        if self.scoring is None or is_late:
            results = rows.weights[:, None, None] * residuals**2
            scores = -results.mean(axis=0)
            scores = scores if self.alpha_per_target else scores.mean(axis=0, keepdims=True)
        else:
            results, count = rows.y[:, :, None] - residuals, rows.y.shape[1]
            groups = np.arange(count).reshape(count if self.alpha_per_target else 1, -1)
            score = self._score_predictions
            scores = np.array(
                [[score(each[k].T, rows.y[:, k], extras) for each in results.T] for k in groups]
            )
        if self.store_cv_results:
            self.cv_results_ = results
        return scores, is_late

    def _fold_model(self, alpha: float, results: Sequence[Result], y: Array) -> Ridge:
        """The `Ridge` that a fit on a fold would give, from a result for each target."""
        options = self.get_params(deep=False)
        shared = options.keys() & Ridge().get_params(deep=False).keys()
        model = Ridge(alpha, **{name: options[name] for name in shared})
        model.result_ = combine(results)
        x = model.result_.x.reshape(len(model.result_.x), -1)
        coef = x[:-1].T if self.fit_intercept else x.T
        model.coef_ = coef[0] if len(results) == 1 else coef
        model.intercept_ = 0.0
        if self.fit_intercept:
            model.intercept_ = x[-1, 0] if y.ndim == 1 else x[-1]
        gaps = np.array([duality_gap(result) for result in results])
        model.dual_gap_ = gaps[0] if len(results) == 1 else gaps
        model.n_iter_ = np.array([result.nit for result in results])
        model.solver_ = model.result_.solver
        model.n_features_in_ = coef.shape[1]
        return model

    def _search(
        self, alphas: Array, targets: int, X: Any, y: Any, extras: dict[str, object]
    ) -> Search:
        """One path over the falling `alphas`. The scorer gets rows of `X`, `y` and `extras`."""
        penalty = penalties.L2(1.0)
        columns = {}
        if is_frame(X):
            columns = {name: value for name, value in vars(self).items() if name in _OF_COLUMNS}

        def state(rows: Rows) -> list[PathProblems]:
            first = self._problem_on(rows.X, rows.y[:, 0], losses.Squared(), None, rows.weights)
            problems = [first.with_task(target, penalty) for target in rows.y.T]
            return [PathProblems(problems, alphas / rows.weights.sum())]

        def models(fits: Fits) -> Iterator[Ridge]:
            for place, results in zip(fits.places, fits.results(), strict=True):
                model = self._fold_model(float(alphas[place]), results, y)
                model.__dict__.update(columns)
                yield model

        scorer = Ridge.score if self.scoring is None else self._scorer()
        scoring = Scoring(scorer, models, X, y, extras, get_config())
        return Search(state, lambda fold, fits: fold.scores(scoring, fits), len(alphas), targets)

    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None, **metadata: object
    ) -> Self:
        """Choose ``alpha``, and then fit all rows with it.

        Returns
        -------
        self
        """
        deadline = deadline_in(self.max_time)
        alphas = self._checked_alphas()
        matrix, checked = self._check_data(X, y, multi_output=True, y_numeric=True)
        weights = check_sample_weight(sample_weight, matrix.shape[0])
        rows = Rows(matrix, densified(checked).reshape(len(weights), -1) * 1.0, weights)
        given = None if sample_weight is None else weights
        to_split, to_score = self._split_metadata(given, metadata)
        is_late = False
        if self.cv is None:
            scores, is_late = self._by_single_rows(rows, alphas, to_score)
        else:
            to_score |= {"sample_weight": given} if self.scoring is None else {}
            folds = self._folds(rows, checked, to_split)
            by_name = callable(self.scoring)  # A function may look up columns or rows by name.
            scored_X = X if by_name and is_frame(X) else matrix
            scored_y = y if by_name and hasattr(y, "iloc") else densified(checked)
            order = np.argsort(-alphas)
            search = self._search(alphas[order], rows.y.shape[1], scored_X, scored_y, to_score)
            table = self._run_search(search, folds, deadline)
            table.warn(type(self).__name__, chosen=[])  # Least squares always has an optimum.
            scores = table.scores.mean(axis=0, keepdims=True)[:, np.argsort(order)]
        if self.store_cv_results and checked.ndim == 1:
            self.cv_results_ = self.cv_results_[:, 0]
        best = np.where(np.isnan(scores), -np.inf, scores).argmax(axis=1)
        self.alpha_, self.best_score_ = alphas[best], scores[np.arange(len(best)), best]
        if len(best) == 1:
            self.alpha_, self.best_score_ = self.alpha_.item(), self.best_score_.item()
        self._fit_checked(matrix, checked, sample_weight, deadline=deadline)
        self.n_iter_ = self.result_.nit
        if is_late:
            self.result_ = unfinished(self.result_, "any alpha was scored, so the first was taken")
        else:
            for alpha in np.unique(self.alpha_):
                warn_at_end(type(self).__name__, "alpha", alphas, alpha, is_empty=False)
        return self._finish_fit()
