"""Logistic regression, with `C` from cross-validation."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_sample_weight,
)
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, Folds, store_arguments
from proxel.estimators.base import Probabilities
from proxel.estimators.cv.base import CrossValidated, Curves, Follow, check_ratios
from proxel.estimators.cv.folds import Fold, Rows, take_rows
from proxel.estimators.cv.grid import warn_at_end
from proxel.estimators.cv.held_out import scored_folds
from proxel.estimators.cv.on_dask import logistic_scores, scores_by_scorer
from proxel.estimators.cv.scorers import Scorer, of_rows, told_classes, weights_for
from proxel.estimators.cv.scoring import held_out_score
from proxel.estimators.linear.base import elastic_net
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.estimators.linear.logistic import LogisticRegression, log_loss
from proxel.estimators.partitioned import is_partitioned, scores_on_dask
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in

_NEGLIGIBLE = 1e-30  # A share far below rounding.


class _Search(NamedTuple):
    """`whole` is the problem on all `rows`, and `to_score` what the scorer gets beside them."""

    rows: Rows
    whole: LinearProblem
    classes: Array
    Cs: Array
    ratios: list[float]
    scorer: Scorer
    to_score: Mapping[str, object]


class LogisticRegressionCV(Probabilities, ClassifierModel, CrossValidated):
    """A logistic regression whose ``C`` and ``l1_ratio`` are chosen by cross-validation.

    On each fold it fits the objective of ``LogisticRegression`` along a path of rising ``C``. It
    takes the values with the best mean score on the held-out rows, and fits all rows with them.
    ``proxel.plot(model)`` draws the scores.

    Parameters
    ----------
    Cs : int or array-like, default=10
        The values of ``C`` to try, or how many to space geometrically from 1e-4 to 1e4. A smaller
        ``C`` shrinks the coefficients more.
    l1_ratios : array-like, optional
        The shares of the l1 term to try, each from 0 to 1. By default the penalty is l2.
    penalty : {"elasticnet", "l1", "l2"}, default="elasticnet"
        By default ``l1_ratios`` decides the penalty. ``"l1"`` or ``"l2"`` can be given in its
        place.
    scoring : str or callable, optional
        The name of a scikit-learn scorer, a result of ``make_scorer``, or a function
        ``scoring(model, X, y)``. A larger score is better. None means the accuracy. A fold whose
        score is NaN for every ``C`` does not count.
    refit : bool, default=True
        Whether to fit all rows with the best values. If False, the coefficients, ``C_`` and
        ``l1_ratio_`` are the means of each fold's best.
    use_legacy_attributes : bool, default=True
        Which of scikit-learn's two layouts the attributes have. The legacy one is described first
        below. In it, two classes have only one entry, which is for ``classes_[1]``, and the axis
        ``n_l1_ratios`` exists only if ``l1_ratios`` was given.

    Attributes
    ----------
    classes_
    coef_
    intercept_
    C_ : ndarray or float
        The chosen ``C``, repeated for each class or as one number.
    l1_ratio_ : ndarray or float
        The chosen share of the l1 term, in the same form.
    Cs_ : ndarray of shape (n_Cs,)
        The values of ``C`` that were tried.
    l1_ratios_ : ndarray of shape (n_l1_ratios,)
        The shares that were tried.
    scores_ : dict or ndarray
        The held-out scores. Either each class maps to the same array of shape (n_folds, n_Cs,
        n_l1_ratios), or there is one array of shape (n_folds, n_l1_ratios, n_Cs).
    coefs_paths_ : dict or ndarray
        The coefficients of each fit on a fold, followed by its intercept if it has one. Either each
        class maps to an array of shape (n_folds, n_Cs, n_l1_ratios, n_coefficients), or there is
        one array of shape (n_folds, n_l1_ratios, n_Cs, len(coef_), n_coefficients).
    n_iter_ : ndarray of shape (1, n_folds, n_Cs, n_l1_ratios) or (n_folds, n_l1_ratios, n_Cs)
        The number of iterations of each fit on a fold.
    result_ : Result or None
        The outcome of the final fit, with its certificate. It is None without ``refit``.
    n_features_in_
    feature_names_in_

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = proxel.LogisticRegressionCV(Cs=[0.01, 1.0], scoring="neg_log_loss").fit(X, y)
    >>> model.C_.tolist()
    [1.0, 1.0, 1.0]
    >>> model.predict(X[[0, 50, 100]]).tolist()
    [0, 1, 2]
    """

    def __init__(
        self,
        *,
        Cs: ArrayLike = 10,
        l1_ratios: ArrayLike | None = None,
        penalty: str = "elasticnet",
        fit_intercept: bool = True,
        standardize: bool = False,
        cv: Folds = None,
        scoring: Scorer | str | None = None,
        class_weight: ClassWeight = None,
        refit: bool = True,
        dual: bool = False,
        intercept_scaling: float = 1,
        use_legacy_attributes: bool = True,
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

    def _scorer(self) -> Scorer:
        return get_scorer("accuracy" if self.scoring in (None, "warn") else self.scoring)

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how ``fit`` and ``score`` pass metadata on, when routing is enabled.

        Returns
        -------
        MetadataRouter
            The routes to the splitter and the scorer.
        """
        to_score = (
            MethodMapping().add(caller="fit", callee="score").add(caller="score", callee="score")
        )
        return super().get_metadata_routing().add(scorer=self._scorer(), method_mapping=to_score)

    def _grid(self) -> tuple[Array, list[float] | None]:
        """The values of `C`, and the `l1_ratios` if any were given."""
        # "deprecated" and "warn" are scikit-learn's defaults, which its `get_params` passes on.
        if self.penalty != "deprecated":
            check_choice("penalty", self.penalty, ("elasticnet", "l1", "l2"))
        ratios = (
            None if isinstance(self.l1_ratios, str) and self.l1_ratios == "warn" else self.l1_ratios
        )
        if ratios is not None and self.penalty in ("l1", "l2"):
            raise ValueError(f"Give either l1_ratios or penalty={self.penalty!r}.")
        if isinstance(self.Cs, Integral):
            Cs = np.logspace(-4, 4, check_integer("Cs", self.Cs, at_least=1))
        else:
            Cs = np.array(
                [
                    check_number("Cs", C, positive=True, finite=False)
                    for C in np.ravel(self.Cs).tolist()
                ]
            )
        if not len(Cs):
            raise ValueError("Cs is empty.")
        return Cs, None if ratios is None else check_ratios("l1_ratios", ratios)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """`coef_` and `intercept_`, from a solution with one row per output."""
        return (x[:, :-1], x[:, -1]) if self.fit_intercept else (x, np.zeros(len(x), x.dtype))

    def _fit_fold(
        self,
        X: Matrix,
        labels: Array,
        weights: Array,
        train: Array,
        Cs: Array,
        ratios: list[float],
        follow: Follow,
    ) -> tuple[Array, Array]:
        """The solution and the iterations for each ratio and `C`, with outputs for all classes."""
        n_classes, absent = int(labels.max()) + 1, _absent(labels, weights, train)
        total = check_sample_weight(weights[train], len(train)).sum()
        if self.fit_intercept and len(absent) == n_classes - 1:
            # With one class the intercept alone takes the loss to zero, under any penalty.
            counts = np.zeros((len(ratios), len(Cs)), np.int32)
            paths = np.zeros((*counts.shape, 1 if n_classes == 2 else n_classes, X.shape[1] + 1))
            logits = np.where(np.isin(np.arange(n_classes), absent), math.log(_NEGLIGIBLE), 0.0)
            paths[..., -1] = logits[1] - logits[0] if n_classes == 2 else logits
            return paths, counts
        # A row that weighs nothing names each absent class. A loss needs two with some weight.
        stand_in = _NEGLIGIBLE * total if len(absent) == n_classes - 1 else 0.0
        problem = self._problem_on(
            take_rows(X, np.append(train, np.full(len(absent), train[0]))),
            np.append(labels[train], absent),
            log_loss(n_classes),
            None,
            np.append(weights[train], np.full(len(absent), stand_in)),
        )
        return _paths(problem, total, Cs, ratios, follow)

    def _scores_on_folds(
        self, search: _Search, folds: list[Fold], deadline: float
    ) -> tuple[Array, ...]:
        """The scores, the iterations and the solutions, by folds, ratios and `C`."""
        rows, _, classes, Cs, ratios, scorer, to_score = search
        X, labels, config = rows.X, rows.y, get_config()

        def scores(fold: Fold, follow: Follow) -> tuple[Array, Array, Array]:
            (train, test), shape = fold, (len(ratios), len(Cs))
            paths, counts = self._fit_fold(X, labels, rows.weights, train, Cs, ratios, follow)
            extras = {name: of_rows(value, test, len(labels)) for name, value in to_score.items()}
            score = held_out_score(
                self.scoring, scorer, take_rows(X, test), labels[test], classes, extras, config
            )
            table = np.empty(shape)
            for row, k in np.ndindex(shape):
                model = LogisticRegression(C=float(Cs[k]), l1_ratio=ratios[row])
                model.classes_, model.n_features_in_ = classes, X.shape[1]
                model.coef_, model.intercept_ = self._split(paths[row, k])
                table[row, k] = score(model)
            return table, counts, paths

        outcomes = self._on_folds(scores, folds, len(ratios) * len(Cs), deadline)
        return tuple(map(np.array, zip(*outcomes, strict=True)))

    def _scores_on_dask(
        self, search: _Search, metadata: dict[str, object], deadline: float
    ) -> tuple[Array, ...]:
        rows, whole, classes, Cs, ratios, scorer, to_score = search
        folds = self._remote_folds(rows.X, metadata, whole)

        def fit_fold(trained: Any, follow: Follow) -> tuple[Array, Array]:
            weights = folds.weights_of(trained, rows.weights)
            problem = self._problem_on(trained, rows.y, whole.loss, None, weights)
            return _paths(problem, weights.sum(), Cs, ratios, follow)

        outcomes = self._on_folds(fit_fold, folds, len(ratios) * len(Cs), deadline)
        paths, counts = map(np.array, zip(*outcomes, strict=True))
        solutions = list(paths.reshape(len(paths), -1, *paths.shape[-2:]).mT)
        if (table := logistic_scores(folds, whole, solutions, self.scoring)) is None:
            model = LogisticRegression()
            model.classes_ = classes
            table, _ = scores_by_scorer(folds, model, scorer, to_score, solutions)
        return table.reshape(counts.shape), counts, paths

    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None, **metadata: object
    ) -> Self:
        """Choose the penalty on the folds, and then fit all rows with it.

        Returns
        -------
        self
        """
        deadline = deadline_in(self.max_time)
        Cs, given = self._grid()
        scorer = self._scorer()
        ratios = given or [float(self.penalty == "l1")]
        X, classes, labels, plain_weights, class_weights = self._read_classes(X, y, sample_weight)
        weights = plain_weights * class_weights[labels]
        whole = self._problem(X, labels, log_loss(len(classes)), None, weights)
        to_split, to_score = self._route(sample_weight, metadata)
        if to_score is None:
            to_score = weights_for(scorer, None if sample_weight is None else plain_weights)
        scorer = told_classes(scorer, classes, on_folds=True)

        search = _Search(Rows(X, labels, weights), whole, classes, Cs, ratios, scorer, to_score)
        if is_partitioned(X):
            (table, counts, paths), lacks = self._scores_on_dask(search, to_split, deadline), None
        else:
            folds = self._folds(X, classes[labels], to_split)
            table, counts, paths = self._scores_on_folds(search, folds, deadline)
            lacks = np.array([len(_absent(labels, weights, train)) > 0 for train, _ in folds])
        scored = scored_folds(table, "C")
        by_C = np.where(np.isnan(table), -np.inf, table).mT  # Of equal scores the first C wins.
        # The best intercept of a class that a fold lacks is infinite, and would swamp a mean.
        complete = scored if lacks is None else scored[~lacks[scored]]
        averaged = complete if self.fit_intercept and len(complete) else scored
        if check_flag("refit", self.refit):
            k, row = np.unravel_index(by_C[scored].sum(axis=0).argmax(), by_C.shape[1:])
            C, ratio, strength = Cs[k], ratios[row], 1 / (Cs[k] * weights.sum())
            start = paths[averaged, row, k].mean(axis=0).T.reshape(whole.shape)
            self._refit(whole.with_task(None, elastic_net(strength, ratio)), start, deadline)
            x = self.result_.x.reshape(len(start), -1).T
            self._finish_fit()
        else:
            ks, rows = np.unravel_index(by_C.reshape(len(by_C), -1).argmax(axis=1), by_C.shape[1:])
            C = Cs[ks[scored]].mean()
            ratio = np.take(ratios, rows[scored]).mean()
            x = paths[averaged, rows[averaged], ks[averaged]].mean(axis=0)
            self.result_ = None  # type: ignore[assignment]
        self.classes_, self.Cs_, self.l1_ratios_ = classes, Cs, np.array(ratios)
        self.coef_, self.intercept_ = self._split(np.ascontiguousarray(x, X.dtype))
        self._fold_scores = table
        self._publish(float(C), float(ratio), table, counts, paths, given is not None)
        best = Cs[by_C[scored].sum(axis=0).max(axis=1).argmax()]
        is_empty = not self.coef_.any()
        warn_at_end(type(self).__name__, "C", Cs, best, is_empty=is_empty, is_inverse=True)
        return self

    def _publish(
        self, C: float, ratio: float, table: Array, counts: Array, paths: Array, has_ratios: bool
    ) -> None:
        """Set the attributes in one of scikit-learn's two layouts. Axes are fold, ratio and C."""
        layout: tuple[Any, ...] = C, ratio, table, counts, paths
        if self.use_legacy_attributes:
            kept: slice | int = slice(None) if has_ratios else 0
            table, counts, paths = (
                each.swapaxes(1, 2)[:, :, kept] for each in (table, counts, paths)
            )
            classes = self.classes_[len(self.classes_) == 2 :]
            by_class = dict(zip(classes, np.moveaxis(paths, -2, 0), strict=True))
            layout = (
                np.full(len(classes), C),
                np.full(len(classes), ratio),
                dict.fromkeys(classes, table),
                counts[None],
                by_class,
            )
        self.C_, self.l1_ratio_, self.scores_, self.n_iter_, self.coefs_paths_ = layout

    @scores_on_dask
    def score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None, **metadata: object
    ) -> float:
        """Score the model on labelled rows, by the measure that ``scoring`` names.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The true labels.
        **metadata : dict
            Further keywords for the scorer.

        Returns
        -------
        float
            The score, which by default is the accuracy.
        """
        check_is_fitted(self, "coef_")
        scorer = told_classes(self._scorer(), self.classes_, on_folds=False)
        if not get_config()["enable_metadata_routing"]:
            metadata |= weights_for(scorer, sample_weight)
        elif metadata or sample_weight is not None:
            routed = process_routing(self, "score", sample_weight=sample_weight, **metadata)
            metadata = routed["scorer"]["score"]
        return scorer(self, X, y, **metadata)

    def validation_curves(self) -> Curves:
        """Give the held-out scores in the form that ``proxel.plot`` draws.

        Returns
        -------
        labels : tuple of str
            The names of the two axes.
        curves : dict
            For each ``l1_ratio``, the values of ``C`` and the scores, with a row for each fold.
        chosen : float
            The chosen ``C``.
        """
        check_is_fitted(self, "Cs_")
        order = np.argsort(self.Cs_)
        name = self.scoring if isinstance(self.scoring, str) else "score"
        curves = {
            ratio: (self.Cs_[order], self._fold_scores[:, row, order])
            for row, ratio in enumerate(self.l1_ratios_)
        }
        return ("C", name if self.scoring else "accuracy"), curves, float(np.ravel(self.C_)[0])


def _paths(
    problem: LinearProblem, total: float, Cs: Array, ratios: list[float], follow: Follow
) -> tuple[Array, Array]:
    """The solution and the iterations for each ratio and `C`, where the rows weigh `total`."""
    order, counts = np.argsort(Cs, kind="stable"), np.zeros((len(ratios), len(Cs)), np.int32)
    paths = np.zeros((*counts.shape, problem.samples.width, problem.shape[0]))
    for row, ratio in enumerate(ratios):
        parts = list(
            follow(problem.with_task(None, elastic_net(1.0, ratio)), 1 / (Cs[order] * total))
        )
        x = np.concatenate([part.x for part in parts])
        paths[row, order] = x.reshape(len(Cs), problem.shape[0], -1).mT
        counts[row, order] = np.concatenate([part.nit for part in parts])
    return paths, counts


def _absent(labels: Array, weights: Array, rows: Array) -> Array:
    """The classes that have no weight among `rows`."""
    return np.flatnonzero(np.bincount(labels[rows], weights[rows], labels.max() + 1) == 0)
