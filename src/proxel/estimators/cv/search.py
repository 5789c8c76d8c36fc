"""The choice of a penalty's strength for any loss: paths on folds, and then one on all rows."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context, get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from proxel.api.paths.path import Path
from proxel.api.paths.walk import follow_path
from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.estimators.cv.base import Curves, Follow, OptionalScorer
from proxel.estimators.cv.folds import (
    Fold,
    Rows,
    Split,
    held_out_deviances,
    take_rows,
    training_moments,
)
from proxel.estimators.cv.grid import choose_grid, warn_at_end
from proxel.estimators.cv.held_out import HeldOut, best_and_sparing, fold_shares, mean_and_error
from proxel.estimators.cv.on_dask import deviances, scores_by_scorer
from proxel.estimators.cv.scorers import of_rows
from proxel.estimators.linear.base import combine
from proxel.estimators.partitioned import is_partitioned
from proxel.families.routes import shared_moments
from proxel.families.solutions import Solutions
from proxel.margins.moments import Moments
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


@dataclass(frozen=True, eq=False)
class Search:
    """What every fold needs.

    Attributes
    ----------
    whole
        The problems on all `rows`, at the strength 1.
    weights
        What each row in memory weighs in its fold's score.
    score
        From held-out rows' indices and solutions to their scores. None means minus the deviance.
    moments
        Of all rows, if the folds gain from sharing them.
    """

    rows: Rows
    whole: Sequence[LinearProblem]
    alphas: Array
    weights: Array
    score: Callable[[Array, Array], Array] | None
    moments: Moments | None = None


class PathSearch(OptionalScorer):
    """A linear model whose penalty is multiplied by the `alpha` that scores best on folds.

    A subclass states its problems in `_state`, and its `fit` calls `_search`. It may replace
    `_deviances`, which scores one fold, or `_score_folds`, which fits and scores them all.

    Parameters
    ----------
    alphas : int or array-like, default=100
        The strengths to try, or how many to space geometrically. An automatic grid falls from the
        strength at which every coefficient is zero. If there is none, as with an l2 penalty, it
        falls from 100 times the loss's curvature in all columns together to ``eps`` times that
        in a column of small variance. A ``UserWarning`` says if the best one is at an end.
    eps : float, default=1e-3
        How far an automatic grid falls: its smallest strength divided by its largest, if that
        one makes every coefficient zero.
    cv : int, splitter or iterable, default=5
        The number of folds, a scikit-learn splitter, or pairs of training and held-out row indices.
        A classifier's folds are stratified if only their number is given.
    rule : {"best", "1se"}, default="best"
        Whether the final model has the strength with the best mean score, or the largest strength
        whose mean score is within one standard error of that.
    scoring : str or callable, optional
        The name of a scikit-learn scorer, a result of ``make_scorer``, or a function
        ``scoring(model, X, y)``. A larger score is better. By default it is minus the deviance,
        which is twice the weighted mean of the loss on the held-out rows.
    callback : callable, optional
        Called after each iteration of the path on all rows, as in ``proxel.solve``. It does not see
        the fits on folds.

    Attributes
    ----------
    alpha_ : float
        The strength of the final model, as ``rule`` chose it.
    alpha_best_ : float
        The strength with the best mean score over the folds.
    alpha_1se_ : float
        The largest strength whose mean score is within one standard error of the best.
    alphas_ : ndarray of shape (n_alphas,)
        The strengths that were tried, in falling order.
    cv_scores_ : ndarray of shape (n_alphas, n_folds)
        The score of each fit on its held-out rows. Larger is better. A fold that cannot be scored
        has NaN and does not count.
    fold_weights_ : ndarray of shape (n_folds,)
        Each fold's share in the mean scores and their standard errors. As in ``cv.glmnet``, it is
        in proportion to the number of its held-out rows, or to their total weight. The shares sum
        to 1, and a fold that does not count has 0.
    cv_score_ : float
        The mean score at ``alpha_``.
    cv_score_se_ : float
        Its standard error.
    null_score_ : float
        The mean score of a model without features, on the same folds.
    null_score_se_ : float
        Its standard error.
    path_ : Path
        The fits to all rows at each of ``alphas_``. The final model is one of them.
    """

    alphas: ArrayLike
    eps: float
    rule: str
    n_iter_: int | Array

    def _state(self, rows: Rows) -> list[LinearProblem]:
        """The problems at the strength 1: one, or one for each output. See `_problem_on`."""
        raise NotImplementedError

    def _deviances(self, split: Split, x: Array) -> Array:
        """The held-out deviance of each solution. `x` is as in `margins_along`."""
        return held_out_deviances(split, x)

    def _publish(self, x: Array) -> None:
        """Set `coef_` and `intercept_` from a solution with a column for each output."""
        d = len(x) - self.fit_intercept
        coef, intercept = x[:d].T.copy(), x[d:].sum(axis=0)
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if len(coef) == 1 else (coef, intercept)
        )

    def _scored_targets(self, y: Array) -> Array:
        """`Rows.y` as a splitter and a scorer expect it."""
        return y

    def _search(self, rows: Rows, sample_weight: Array | None, metadata: dict[str, object]) -> Self:
        """Choose the strength and set every attribute. `sample_weight` is what a scorer gets."""
        check_choice("rule", self.rule, ("best", "1se"))
        deadline, whole = deadline_in(self.max_time), self._state(rows)
        alphas, starts_empty = choose_grid(self.alphas, self.eps, whole)
        to_split, to_score = self._split_metadata(sample_weight, metadata)
        weights = rows.weights
        if self.scoring is not None:  # Class weights count only in the deviance.
            weights = np.ones(len(weights)) if sample_weight is None else sample_weight
        search = Search(rows, whole, alphas, weights, None)
        if is_partitioned(rows.X):
            found = self._score_on_dask(search, to_split, to_score, deadline)
        else:
            score = None if self.scoring is None else self._by_scorer(rows, to_score)
            is_shared = self._solver() == "auto" and len(whole) == 1
            moments = shared_moments(whole[0], alphas) if is_shared else None
            search = replace(search, score=score, moments=moments)
            folds = self._folds(rows.X, self._scored_targets(rows.y), to_split)
            found = self._score_folds(search, folds, deadline)
        shares = fold_shares(found)
        means, errors = mean_and_error(found.scores, shares)
        best, sparing = best_and_sparing(means, errors)
        chosen = best if self.rule == "best" else sparing

        self.path_ = self._whole_path(search, deadline)
        self.alphas_, self.cv_scores_, self._spreads = alphas, found.scores, whole[0].spreads
        self.alpha_, self.alpha_best_, self.alpha_1se_ = alphas[[chosen, best, sparing]].tolist()
        self.fold_weights_ = shares
        self.cv_score_, self.cv_score_se_ = float(means[chosen]), float(errors[chosen])
        self.null_score_, self.null_score_se_ = map(float, mean_and_error(found.null, shares))
        self.result_ = self.path_.results[chosen]
        self.n_iter_ = self.result_.nit
        self._publish(self.result_.x.reshape(len(self.result_.x), -1).astype(rows.X.dtype))
        is_empty = starts_empty or not self.path_.coefficients[best].any()
        warn_at_end(type(self).__name__, "alpha", alphas, self.alpha_best_, is_empty=is_empty)
        return self._finish_fit()

    def _score_folds(self, search: Search, folds: Sequence[Fold], deadline: float) -> HeldOut:
        """Fit the paths of all folds, and score them."""

        def task(fold: Fold, follow: Follow) -> Array:
            return self._score_fold(search, fold, follow)

        fits = len(search.alphas) * len(search.whole)
        table = np.column_stack(self._on_folds(task, folds, fits, deadline))
        weights = np.array([search.weights[test].sum() for _, test in folds])
        return HeldOut(scores=table[1:], null=table[0], weights=weights)

    def _score_on_dask(
        self,
        search: Search,
        to_split: dict[str, object],
        to_score: dict[str, object],
        deadline: float,
    ) -> HeldOut:
        rows = search.rows
        folds = self._remote_folds(rows.X, to_split, search.whole[0])

        def task(trained: Any, follow: Follow) -> Array:
            weights = folds.weights_of(trained, rows.weights)
            problems = self._state(replace(rows, X=trained, weights=weights))
            return fold_solutions(problems, search.alphas, follow)

        solutions = self._on_folds(task, folds, len(search.alphas) * len(search.whole), deadline)
        if self.scoring is None:
            losses, weights = deviances(folds, search.whole, solutions)
            table = -losses
        else:
            table, weights = scores_by_scorer(folds, self, self._scorer(), to_score, solutions)
        return HeldOut(scores=table.T[1:], null=table.T[0], weights=weights)

    def _score_fold(self, search: Search, fold: Fold, follow: Follow) -> Array:
        """The scores of the model without features, and then of each strength."""
        (train, test), rows, moments = fold, search.rows, None
        if not (rows.weights[test].any() and rows.weights[train].any()):
            return np.full(len(search.alphas) + 1, np.nan)
        if search.moments:
            held, targets = take_rows(rows.X, test), search.whole[0].samples.targets
            moments = training_moments(search.moments, fold, held, targets, rows.weights)
        trained = self._state(rows.take(train))
        x = fold_solutions(trained, search.alphas, follow, moments)
        if search.score:
            return search.score(test, x)
        return -self._deviances(Split(rows, train, test, search.whole, trained), x)

    def _by_scorer(self, rows: Rows, extras: dict[str, object]) -> Callable[[Array, Array], Array]:
        scorer, config = self._scorer(), get_config()  # Other threads lack the configuration.

        def score(test: Array, x: Array) -> Array:
            held, model, scores = rows.take(test), copy.copy(self), np.empty(len(x))
            for name in "encoding_", "feature_names_in_":  # The held-out rows are a matrix.
                model.__dict__.pop(name, None)
            model.n_features_in_, y = held.X.shape[1], self._scored_targets(held.y)
            own = {name: of_rows(value, test, len(rows.y)) for name, value in extras.items()}
            with config_context(**config | {"assume_finite": True}):
                for k, solution in enumerate(x):
                    model._publish(solution)  # noqa: SLF001
                    if held.offset is not None:  # A scorer passes none to `predict`.
                        model.intercept_ = np.add.outer(held.offset, model.intercept_)
                    scores[k] = scorer(model, held.X, y, **own)
            return scores

        return score

    def _whole_path(self, search: Search, deadline: float) -> Path:
        paths = []
        for problem in search.whole:
            controls = replace(self._controls(deadline), verbose=False)
            options = self._solver(), controls, self.random_state, None, search.moments
            parts = list(follow_path(problem, search.alphas, *options))
            paths.append(Path.of(problem, search.alphas, parts))
        # As results, and not as a family's arrays, the parts can go into a model file.
        results = tuple(map(combine, zip(*(each.results for each in paths), strict=True)))
        path = replace(paths[0], parts=results)
        if len(paths) > 1:
            path = replace(path, coefficients=np.stack([each.coefficients for each in paths], -1))
        if failures := [result for result in path.results if not result.success]:
            subject = f"{type(self).__name__}: {len(failures)} fits of path_ have no certificate."
            warnings.warn(f"{subject} {failures[0].message}", ConvergenceWarning, stacklevel=4)
        return path

    def validation_curves(self) -> Curves:
        """Give the held-out scores in the form that ``proxel.plot`` draws.

        Returns
        -------
        labels : tuple of str
            The names of the two axes.
        curves : dict
            One entry, with the values of ``alpha`` and the scores, which have a row for each fold
            that counts.
        chosen : float
            The chosen ``alpha``.
        """
        check_is_fitted(self, "cv_scores_")
        name = self.scoring if isinstance(self.scoring, str) else "score"
        scores = self.cv_scores_.T[~np.isnan(self.cv_scores_).all(axis=0)]
        labels = "alpha", "minus the deviance" if self.scoring is None else name
        return labels, {None: (self.alphas_, scores)}, self.alpha_


def fold_solutions(
    problems: Sequence[LinearProblem], alphas: Array, follow: Follow, moments: Moments | None = None
) -> Array:
    """The model without features and then the path, as `margins_along` takes them."""

    def solutions(problem: LinearProblem) -> Array:
        null = np.zeros((1, problem.shape[0], problem.samples.width))
        if problem.fit_intercept:
            null[0, -1] = problem.best_constant()
        parts: list[Solutions] = list(follow(problem, alphas, moments))
        return np.concatenate([null, *(part.x.reshape(-1, *null.shape[1:]) for part in parts)])

    each = [solutions(problem) for problem in problems]
    return each[0] if len(each) == 1 else np.concatenate(each, axis=2)
