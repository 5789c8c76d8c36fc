"""The choice of a penalty's strength for any loss: paths on folds, and then one on all rows."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from proxel.api.paths.path import Path
from proxel.api.walk import follow_path
from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.core.observers import counter
from proxel.estimators.cv.base import Curves, OptionalScorer, check_ratios, refuse_text
from proxel.estimators.cv.candidates import Candidates
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores, Scoring
from proxel.estimators.cv.grid import choose_grid, warn_at_end
from proxel.estimators.cv.held_out import best_and_sparing, mean_and_error
from proxel.estimators.cv.relaxed import Relaxation, relaxation_for
from proxel.estimators.cv.search import (
    Failure,
    PathProblems,
    Search,
    places_without_optimum,
    warn_of_failures,
)
from proxel.estimators.linear.base import combine
from proxel.margins.moments import Moments
from proxel.matrices.compact import result_type
from proxel.penalties import ElasticNet, Penalty
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


class PathSearch(OptionalScorer):
    """A linear model whose penalty is multiplied by the `alpha` that scores best on folds.

    A subclass states its problems in `_state`, and its `fit` calls `_search`. It may replace
    `_deviances`, which scores one fold.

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
        whose mean score is within one standard error of that. A strength at which some fit has no
        optimum, as at the weak end of a nonconvex path, is passed over if there is another.
    relax : bool, default=False
        Whether to try the relaxed Lasso, as glmnet does. Each fit's columns are fitted again
        without the penalty, and the search chooses among five mixtures of the two fits too.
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
    l1_ratio_ : float
        The ``l1_ratio`` with the best mean score. Each has its own grid, and the other attributes
        are those of this one.
    gamma_ : float
        The share of the penalised fit in ``coef_``: 1, or with ``relax`` 0.75, 0.5, 0.25 or 0 too.
        ``cv_scores_`` are those of this mixture. ``rule="1se"`` takes the largest that qualifies.
    relaxed_result_ : Result or None
        If ``gamma_`` is below 1, the certified fit without the penalty. ``result_`` has the other.
    cv_scores_ : ndarray of shape (n_alphas, n_folds)
        The score of each fit on its held-out rows. Larger is better. A fold that cannot be scored
        has NaN and does not count. If ``gamma_`` is below 1, a fit that could not be relaxed has
        NaN too, and its strength is passed over.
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
        The fits to all rows at each of ``alphas_``. The final model is one of them, unless
        ``gamma_`` is below 1.
    """

    alphas: ArrayLike
    eps: float
    rule: str
    penalty: Penalty | str | None
    l1_ratio: Any
    relax = False  # Earlier pickles lack it.
    n_iter_: int | Array

    def _state(self, rows: Rows) -> list[LinearProblem]:
        """The problems at the strength 1: one, or one for each output. See `_problem_on`."""
        raise NotImplementedError

    def _deviances(
        self, fold: Fold, whole: Sequence[LinearProblem], fits: Iterable[Fits]
    ) -> Scores:
        """The held-out deviance of each fit."""
        return fold.deviances(whole, fits)

    def _publish(self, x: Array) -> None:
        """Set `coef_` and `intercept_` from a solution with a column for each output."""
        d = len(x) - self.fit_intercept
        coef = x[:d].T.copy()
        intercept = x[d:].sum(axis=0)
        self.coef_ = coef[0] if len(coef) == 1 else coef
        self.intercept_ = intercept[0] if len(coef) == 1 else intercept

    def _scored_targets(self, y: Array) -> Array:
        """`Rows.y` as a splitter and a scorer expect it."""
        return y

    def _for_each_ratio(self) -> list[Self]:
        """Copies that have one `l1_ratio` each."""
        ratios = check_ratios("l1_ratio", self.l1_ratio)
        copies = [copy.copy(self) for _ in ratios]
        for each, ratio in zip(copies, ratios, strict=True):
            each.l1_ratio = ratio
            if len(ratios) > 1:
                each.penalty = _with_ratio(self.penalty, ratio)
        return copies

    def _search(self, rows: Rows, sample_weight: Array | None, metadata: dict[str, object]) -> Self:
        """Choose the strength and set every attribute. `sample_weight` is what a scorer gets."""
        check_choice("rule", self.rule, ("best", "1se"))
        refuse_text("alphas", self.alphas)
        deadline = deadline_in(self.max_time)
        models = self._for_each_ratio()
        wholes = [model._state(rows) for model in models]  # noqa: SLF001
        grids = [choose_grid(self.alphas, self.eps, whole) for whole in wholes]
        relaxation = relaxation_for(self.relax, wholes, self._controls(deadline), deadline)
        to_split, to_score = self._split_metadata(sample_weight, metadata)
        scoring = None if self.scoring is None else self._scoring(rows, to_score, sample_weight)

        def state(trained: Rows) -> list[PathProblems]:
            pairs = zip(models, grids, strict=True)
            return [PathProblems(model._state(trained), grid[0]) for model, grid in pairs]  # noqa: SLF001

        def score(fold: Fold, fits: Iterable[Fits]) -> Scores:
            if not fold.has_weight():
                return Scores(np.empty(0), 0.0)
            return relaxation.scores(
                fits,
                lambda: state(fold.training_rows())[0].problems,
                partial(self._score_fold, fold, wholes[0], scoring),
            )

        folds = self._folds(rows, self._scored_targets(rows.y), to_split)
        moments = self._share_moments(folds, wholes[0], grids[0][0])
        count = len(models) * len(grids[0][0])
        shape = relaxation.gammas.shape
        search = Search(state, score, count, len(wholes[0]), has_null=True, score_shape=shape)
        candidates = Candidates.of(self._run_search(search, folds, deadline), len(models))
        place = candidates.best_path()
        whole = wholes[place]
        alphas, starts_empty = grids[place]
        self.l1_ratio_ = models[place].l1_ratio
        self.path_ = self._whole_path(whole, alphas, moments, deadline)
        best = self._choose(candidates, place, relaxation, whole)

        self._spreads = whole[0].spreads
        self.n_iter_ = self.result_.nit
        x = self._solution()
        self._publish(x.reshape(len(x), -1).astype(result_type(rows.X)))
        is_empty = starts_empty or not self.path_.coefficients[best].any()
        warn_at_end(type(self).__name__, "alpha", alphas, self.alpha_best_, is_empty=is_empty)
        return self._finish_fit()

    def _solution(self) -> Array:
        """That of the final model."""
        if self.relaxed_result_ is None:
            return self.result_.x
        return self.gamma_ * self.result_.x + (1 - self.gamma_) * self.relaxed_result_.x

    def _score_fold(
        self,
        fold: Fold,
        whole: Sequence[LinearProblem],
        scoring: Scoring | None,
        fits: Iterable[Fits],
    ) -> Scores:
        if scoring:
            return fold.scores(scoring, fits)
        deviances, weight = self._deviances(fold, whole, fits)
        return Scores(-deviances, weight)

    def _choose(
        self,
        candidates: Candidates,
        path: int,
        relaxation: Relaxation,
        whole: Sequence[LinearProblem],
    ) -> int:
        """Take `result_` from `path_`, and set the scores.

        Returns the place of the strength that scores best, whatever the rule.
        """
        results = self.path_.results
        alphas = self.path_.scales
        failures = [Failure(k, result) for k, result in enumerate(results) if not result.success]
        merits = candidates.merits(path, places_without_optimum(failures))
        errors = candidates.errors[path]
        while True:
            # Mixtures come from the most penalised to the least, as strengths do.
            places = best_and_sparing(merits.ravel(), errors.ravel())
            best, sparing = (divmod(place, merits.shape[1]) for place in places)
            chosen, mixture = best if self.rule == "best" else sparing
            refit = relaxation.refit(whole, results[chosen].x) if mixture else None
            if refit or not mixture:
                break
            merits[chosen, 1:] = -np.inf  # It cannot be relaxed on all rows, so choose again.
        candidates.table.warn(type(self).__name__, [path * len(alphas) + chosen])
        warn_of_failures(type(self).__name__, "of path_", failures, [chosen])

        self.result_ = results[chosen]
        self.relaxed_result_ = refit
        self.gamma_ = float(relaxation.gammas[mixture])
        self.alphas_ = alphas
        self.alpha_ = float(alphas[chosen])
        self.alpha_best_ = float(alphas[best[0]])
        self.alpha_1se_ = float(alphas[sparing[0]])
        self.cv_scores_ = candidates.scores[path, :, mixture].copy()
        self.fold_weights_ = candidates.shares
        self.cv_score_ = float(candidates.means[path, chosen, mixture])
        self.cv_score_se_ = float(errors[chosen, mixture])
        null = mean_and_error(candidates.table.null, candidates.shares)
        self.null_score_, self.null_score_se_ = map(float, null)
        return best[0]

    def _scoring(
        self, rows: Rows, extras: dict[str, object], sample_weight: Array | None
    ) -> Scoring:
        """The scorer gets copies of this estimator. Class weights count only in the deviance."""

        def models(fits: Fits) -> Iterator[Self]:
            for x in fits.x:
                model = copy.copy(self)
                for name in "encoding_", "feature_names_in_":  # The held-out rows are a matrix.
                    model.__dict__.pop(name, None)
                model.n_features_in_ = rows.X.shape[1]
                model._publish(x)  # noqa: SLF001
                yield model

        y = self._scored_targets(rows.y)
        config = get_config() | {"assume_finite": True}
        return Scoring(self._scorer(), models, rows.X, y, extras, config, sample_weight)

    def _whole_path(
        self,
        whole: Sequence[LinearProblem],
        alphas: Array,
        moments: Moments | None,
        deadline: float,
    ) -> Path:
        paths = []
        with counter("path_", len(alphas) * len(whole), bool(self.verbose)) as advance:
            for problem in whole:
                controls = replace(self._controls(deadline), verbose=False)
                parts = []
                for part in follow_path(
                    problem, alphas, self._solver(), controls, self.random_state, None, moments
                ):
                    parts.append(part)
                    advance(len(part))
                paths.append(Path.of(problem, alphas, parts))
        # As results, and not as the walker's arrays, the parts can go into a model file.
        results = tuple(map(combine, zip(*(each.results for each in paths), strict=True)))
        path = replace(paths[0], parts=results)
        if len(paths) > 1:
            path = replace(path, coefficients=np.stack([each.coefficients for each in paths], -1))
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


def _with_ratio(penalty: Penalty | str | None, ratio: float) -> Penalty | str | None:
    """An `ElasticNet` keeps its weights and its total strength."""
    if type(penalty) is ElasticNet:
        total = penalty.l1 + penalty.l2
        return replace(penalty, l1=total * ratio, l2=total * (1 - ratio))
    if penalty not in ("elasticnet", None):
        raise ValueError(
            "Several values of l1_ratio need penalty='elasticnet' or an ElasticNet object; "
            f"got {penalty!r}."
        )
    return penalty
