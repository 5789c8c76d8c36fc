"""Logistic regression, with `C` from cross-validation."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from functools import partial, wraps
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_flag, check_integer, check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, Folds, store_arguments
from proxel.estimators.cv.base import CrossValidated, Curves, check_ratios
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores, Scoring, with_every_class
from proxel.estimators.cv.grid import warn_at_end
from proxel.estimators.cv.held_out import eligible_scores, scored_folds
from proxel.estimators.cv.scorers import Scorer, told_classes, weights_for
from proxel.estimators.cv.search import PathProblems, Search, Table
from proxel.estimators.linear.base import elastic_net
from proxel.estimators.linear.logistic import LogisticRegression, log_loss
from proxel.estimators.linear.logits import LogitModel
from proxel.estimators.partitioned import scores_on_dask
from proxel.matrices.compact import result_type
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in

_NEGLIGIBLE = 1e-30  # A share of the rows' weight that is far below rounding.


class _Grid(NamedTuple):
    """The candidates: a path of rising `C` for each ratio. `Cs` itself has the user's order."""

    Cs: Array
    ratios: list[float]

    def at(self, place: int) -> tuple[float, float]:
        """The `C` and the ratio of a candidate."""
        path, point = divmod(place, len(self.Cs))
        return float(np.sort(self.Cs)[point]), self.ratios[path]

    def places(self) -> Array:
        """The number of each candidate, by `ratios` and `Cs`."""
        ranks = np.argsort(np.argsort(self.Cs, kind="stable"))
        return len(self.Cs) * np.arange(len(self.ratios))[:, None] + ranks

    def best(self, scores: Array) -> int:
        """The candidate with the best score. Of equal ones, the first in `Cs` wins."""
        places = self.places().T.ravel()
        return int(places[scores[places].argmax()])


class LogisticRegressionCV(LogitModel, CrossValidated):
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

    def _search(
        self,
        grid: _Grid,
        rows: Rows,
        classes: Array,
        whole: LinearProblem,
        extras: Mapping[str, Any],
    ) -> Search:
        """`whole` is the problem on all `rows`, and `extras` go to the scorer."""
        Cs = np.sort(grid.Cs)
        name = "accuracy" if self.scoring in (None, "warn") else self.scoring

        def state(trained: Rows) -> list[PathProblems]:
            # As in scikit-learn an absent class weighs nothing, but a loss needs two with weight.
            has_one_class = np.count_nonzero(np.bincount(trained.y, trained.weights)) == 1
            trained = with_every_class(trained, len(classes), _NEGLIGIBLE if has_one_class else 0.0)
            # With one class the intercept alone takes the loss to zero, under any penalty.
            is_null = has_one_class and self.fit_intercept
            problem = self._problem_on(
                trained.X, trained.y, log_loss(len(classes)), None, trained.weights, trained.offset
            )
            scales = 1 / (Cs * trained.weights.sum())
            return [
                PathProblems([problem.with_task(None, elastic_net(1.0, ratio))], scales, is_null)
                for ratio in grid.ratios
            ]

        def models(fits: Fits) -> Iterator[LogisticRegression]:
            for place, x in zip(fits.places, fits.x, strict=True):
                C, ratio = grid.at(place)
                model = LogisticRegression(C=C, l1_ratio=ratio)
                model.classes_ = classes
                model.n_features_in_ = rows.X.shape[1]
                model.coef_, model.intercept_ = self._split(x.T)
                yield model

        scorer = _for_folds(self._scorer(), classes)
        config = get_config() | {"assume_finite": True}
        scoring = Scoring(scorer, models, rows.X, classes[rows.y], extras, config)

        def score(fold: Fold, fits: Iterable[Fits]) -> Scores:
            if name in ("accuracy", "neg_log_loss"):
                return fold.class_scores(str(name), whole, fits, extras.get("sample_weight"))
            return fold.scores(scoring, fits)

        return Search(state, score, len(grid.ratios) * len(Cs), keeps_fits=True)

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **metadata: object,
    ) -> Self:
        """Choose the penalty on the folds, and then fit all rows with it.

        Returns
        -------
        self
        """
        deadline = deadline_in(self.max_time)
        Cs, given = self._grid()
        scorer = self._scorer()
        grid = _Grid(Cs, given or [float(self.penalty == "l1")])
        X, classes, labels, plain_weights, class_weights = self._read_classes(X, y, sample_weight)
        rows = Rows(
            X, labels, plain_weights * class_weights[labels], self._check_offset(X, offset, classes)
        )
        whole = self._problem(X, labels, log_loss(len(classes)), None, rows.weights, rows.offset)
        to_split, to_score = self._route(sample_weight, metadata)
        if to_score is None:
            to_score = weights_for(scorer, None if sample_weight is None else plain_weights)

        folds = self._folds(rows, classes[labels], to_split)
        search = self._search(grid, rows, classes, whole, to_score)
        table = self._run_search(search, folds, deadline)
        scored = scored_folds(table.scores, "C")
        lacks_optimum = table.lacks_optimum()
        totals = eligible_scores(
            table.scores[scored].sum(axis=0), lacks_optimum[scored].sum(axis=0)
        )
        best = grid.best(totals)
        # The best intercept of a class that a fold lacks is infinite, and would swamp a mean.
        complete = scored[~folds.lack_a_class()[scored]]
        averaged = complete if self.fit_intercept and len(complete) else scored
        if check_flag("refit", self.refit):
            table.warn(type(self).__name__, [best])
            C, ratio = grid.at(best)
            start = np.mean([table.x[fold][best] for fold in averaged], axis=0)
            penalty = elastic_net(1 / (C * rows.weights.sum()), ratio)
            self._refit(whole.with_task(None, penalty), start.reshape(whole.shape), deadline)
            x = self.result_.x.reshape(start.shape)
            self._finish_fit()
        else:
            bests = np.array(
                [grid.best(own) for own in eligible_scores(table.scores, lacks_optimum)]
            )
            unbounded = [bests[fold] for fold in scored if lacks_optimum[fold, bests[fold]]]
            table.warn(type(self).__name__, unbounded)
            C, ratio = np.mean([grid.at(place) for place in bests[scored]], axis=0)
            x = np.mean([table.x[fold][bests[fold]] for fold in averaged], axis=0)
            self.result_ = None  # type: ignore[assignment]
        self.classes_ = classes
        self.coef_, self.intercept_ = self._split(np.ascontiguousarray(x.T, result_type(X)))
        self._publish(float(C), float(ratio), grid, table, has_ratios=given is not None)
        is_empty = not self.coef_.any()
        best_C = grid.at(best)[0]
        warn_at_end(type(self).__name__, "C", Cs, best_C, is_empty=is_empty, is_inverse=True)
        return self

    def _publish(self, C: float, ratio: float, grid: _Grid, table: Table, has_ratios: bool) -> None:
        """Set the attributes in one of scikit-learn's two layouts."""
        self.Cs_ = grid.Cs
        self.l1_ratios_ = np.array(grid.ratios)
        places = grid.places()
        self._fold_scores = table.scores[:, places]
        folds = range(len(table.scores))
        counts = np.array([table.nit[fold][places] for fold in folds], np.int32)
        paths = np.array([table.x[fold][places].mT for fold in folds])
        layout: tuple[Any, ...] = C, ratio, self._fold_scores, counts, paths
        if self.use_legacy_attributes:
            kept: slice | int = slice(None) if has_ratios else 0
            scores, counts, paths = (each.swapaxes(1, 2)[:, :, kept] for each in layout[2:])
            classes = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
            layout = (
                np.full(len(classes), C),
                np.full(len(classes), ratio),
                dict.fromkeys(classes, scores),
                counts[None],
                dict(zip(classes, np.moveaxis(paths, -2, 0), strict=True)),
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
            Any ``offset``, and further keywords for the scorer.

        Returns
        -------
        float
            The score, which by default is the accuracy.
        """
        check_is_fitted(self, "coef_")
        scorer = told_classes(self._scorer(), self.classes_, on_folds=False)
        model = self
        if (offset := metadata.pop("offset", None)) is not None:  # A scorer passes none on.
            model = copy.copy(self)
            for name in "predict", "predict_proba", "decision_function":
                method = getattr(self, name)
                setattr(model, name, wraps(method)(partial(method, offset=offset)))
        if not get_config()["enable_metadata_routing"]:
            metadata |= weights_for(scorer, sample_weight)
        elif metadata or sample_weight is not None:
            routed = process_routing(self, "score", sample_weight=sample_weight, **metadata)
            metadata = routed["scorer"]["score"]
        return scorer(model, X, y, **metadata)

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


def _for_folds(scorer: Scorer, classes: Array) -> Scorer:
    """A scorer for held-out rows, which may weigh nothing or lack a class."""
    told = told_classes(scorer, classes, on_folds=True)

    def score(model: LogisticRegression, X: Matrix, y: Array, **extras: Any) -> float:
        weights = extras.get("sample_weight")
        if weights is not None and not np.any(weights):
            return np.nan
        try:
            return told(model, X, y, **extras)
        except ValueError as error:
            if absent := np.setdiff1d(classes, y).tolist():
                raise ValueError(f"{error} (No held-out row has a class in {absent}.)") from error
            raise

    return score
