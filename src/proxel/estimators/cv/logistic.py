"""Logistic regression, with `C` from cross-validation."""

import math
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from proxel import penalties
from proxel.arrays import Array
from proxel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_sample_weight,
)
from proxel.estimators.base import Probabilities, store_arguments
from proxel.estimators.cv.base import CrossValidated, Fold, Follow, check_ratios, take_rows
from proxel.estimators.cv.scorers import Scorer, takes_weights, told_classes
from proxel.estimators.cv.scoring import held_out_score
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.estimators.linear.logistic import LogisticRegression, log_loss
from proxel.estimators.partitioned import scores_on_dask
from proxel.runtime.clock import deadline_in

_NEGLIGIBLE = 1e-30  # A share far below rounding.


class LogisticRegressionCV(Probabilities, ClassifierModel, CrossValidated):
    """`LogisticRegression` with the `C` and `l1_ratio` of the best score on held-out rows.

    The arguments and attributes are scikit-learn's, and those of `proxel.solve`. Folds run on
    `n_jobs` threads, `verbose` counts their fits, and `callback` sees only the final fit.

    Attributes:
        result_: The `Result` of the final fit; None without `refit`.
    """

    Cs: Any
    l1_ratios: Any
    penalty: str
    scoring: Any
    refit: bool
    use_legacy_attributes: Any
    _can_distribute = False

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = None,
        penalty: str = "elasticnet",
        fit_intercept: bool = True,
        cv: Any = None,
        scoring: Any = None,
        class_weight: Any = None,
        refit: bool = True,
        dual: bool = False,
        intercept_scaling: float = 1,
        use_legacy_attributes: bool = True,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[..., Any] | None = None,
        verbose: bool | int = 0,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    def _scorer(self) -> Scorer:
        return get_scorer("accuracy" if self.scoring in (None, "warn") else self.scoring)

    def get_metadata_routing(self) -> Any:
        """How `fit` and `score` pass metadata on, when scikit-learn's routing is enabled."""
        to_score = (
            MethodMapping().add(caller="fit", callee="score").add(caller="score", callee="score")
        )
        return super().get_metadata_routing().add(scorer=self._scorer(), method_mapping=to_score)

    def _grid(self) -> tuple[Array, list[float] | None]:
        """The values of `C`, and the `l1_ratios` if any were given."""
        # "deprecated" and "warn" are scikit-learn's defaults, which its `get_params` passes on.
        if self.penalty != "deprecated":
            check_choice("penalty", self.penalty, ("elasticnet", "l1", "l2"))
        is_given = self.l1_ratios is not None and not (
            isinstance(self.l1_ratios, str) and self.l1_ratios == "warn"
        )
        if is_given and self.penalty in ("l1", "l2"):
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
        return Cs, check_ratios("l1_ratios", self.l1_ratios) if is_given else None

    def _split(self, x: Array) -> tuple[Array, Array]:
        """`coef_` and `intercept_`, from a solution with one row per output."""
        return (x[:, :-1], x[:, -1]) if self.fit_intercept else (x, np.zeros(len(x), x.dtype))

    def _fit_fold(
        self,
        X: Any,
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
        outputs = 1 if n_classes == 2 else n_classes
        counts = np.zeros((len(ratios), len(Cs)), np.int32)
        paths = np.zeros((*counts.shape, outputs, X.shape[1] + self.fit_intercept))
        if self.fit_intercept and len(absent) == n_classes - 1:
            # With one class the intercept alone takes the loss to zero, under any penalty.
            logits = np.where(np.isin(np.arange(n_classes), absent), math.log(_NEGLIGIBLE), 0.0)
            paths[..., -1] = logits[1] - logits[0] if n_classes == 2 else logits
            return paths, counts
        # A row that weighs nothing names each absent class. A loss needs two with some weight.
        stand_in = _NEGLIGIBLE * total if len(absent) == n_classes - 1 else 0.0
        problem = self._problem(
            take_rows(X, np.append(train, np.full(len(absent), train[0]))),
            np.append(labels[train], absent),
            log_loss(n_classes),
            None,
            np.append(weights[train], np.full(len(absent), stand_in)),
        )
        order = np.argsort(Cs, kind="stable")
        for row, ratio in enumerate(ratios):
            stage = problem.with_task(None, penalties.ElasticNet(ratio, 1 - ratio))
            for k, result in zip(order, follow(stage, 1 / (Cs[order] * total)), strict=True):
                paths[row, k], counts[row, k] = result.x.T, result.nit
        return paths, counts

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> Self:
        """Choose the penalty, and fit all rows with it. `groups` goes to the splitter."""
        deadline = deadline_in(self.max_time)
        Cs, given = self._grid()
        scorer = self._scorer()
        config = get_config()
        ratios = given or [float(self.penalty == "l1")]
        X, classes, labels, plain_weights, class_weights = self._read_classes(X, y, sample_weight)
        weights = plain_weights * class_weights[labels]
        whole = self._problem(X, labels, log_loss(len(classes)), None, weights)
        to_split, to_score = self._route(sample_weight, metadata)
        if to_score is None:
            to_score = _weights_for(scorer, None if sample_weight is None else plain_weights)
        scorer = told_classes(scorer, classes, on_folds=True)

        def scores(fold: Fold, follow: Follow) -> tuple[Array, Array, Array]:
            (train, test), shape = fold, (len(ratios), len(Cs))
            paths, counts = self._fit_fold(X, labels, weights, train, Cs, ratios, follow)
            extras = {name: _of_rows(value, test, len(labels)) for name, value in to_score.items()}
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

        folds = self._folds(X, classes[labels], to_split)
        outcomes = self._on_folds(scores, folds, len(ratios) * len(Cs), deadline)
        table, counts, paths = map(np.array, zip(*outcomes, strict=True))
        scored = _scored_folds(table)
        by_C = np.where(np.isnan(table), -np.inf, table).mT  # Of equal scores the first C wins.
        # The best intercept of a class that a fold lacks is infinite, and would swamp a mean.
        lacks = [len(_absent(labels, weights, folds[number][0])) > 0 for number in scored]
        averaged = scored[~np.array(lacks)] if self.fit_intercept and not all(lacks) else scored
        if check_flag("refit", self.refit):
            k, row = np.unravel_index(by_C[scored].sum(axis=0).argmax(), by_C.shape[1:])
            C, ratio, strength = Cs[k], ratios[row], 1 / (Cs[k] * weights.sum())
            start = paths[averaged, row, k].mean(axis=0).T.reshape(whole.shape)
            self._refit(
                whole.with_task(
                    None, penalties.ElasticNet(strength * ratio, strength * (1 - ratio))
                ),
                start,
                deadline,
            )
            x = self.result_.x.reshape(len(start), -1).T
            self._warn_unless_certified()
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
        return self

    def _publish(
        self, C: float, ratio: float, table: Array, counts: Array, paths: Array, has_ratios: bool
    ) -> None:
        """Set the attributes in one of scikit-learn's two layouts. Axes are fold, ratio and C."""
        layout: tuple[Any, ...] = C, ratio, table, counts, paths
        if self.use_legacy_attributes:
            kept: Any = slice(None) if has_ratios else 0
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
    def score(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> float:
        """The score that `scoring` names; by default the accuracy."""
        check_is_fitted(self, "coef_")
        scorer = told_classes(self._scorer(), self.classes_, on_folds=False)
        if not get_config()["enable_metadata_routing"]:
            metadata |= _weights_for(scorer, sample_weight)
        elif metadata or sample_weight is not None:
            routed = process_routing(self, "score", sample_weight=sample_weight, **metadata)
            metadata = routed["scorer"]["score"]
        return scorer(self, X, y, **metadata)

    def validation_curves(self) -> tuple[Any, ...]:
        check_is_fitted(self, "Cs_")
        order = np.argsort(self.Cs_)
        name = self.scoring if isinstance(self.scoring, str) else "score"
        curves = {
            ratio: (self.Cs_[order], self._fold_scores[:, row, order])
            for row, ratio in enumerate(self.l1_ratios_)
        }
        return ("C", name if self.scoring else "accuracy"), curves, float(np.ravel(self.C_)[0])


def _absent(labels: Array, weights: Array, rows: Array) -> Array:
    """The classes that have no weight among `rows`."""
    return np.flatnonzero(np.bincount(labels[rows], weights[rows], labels.max() + 1) == 0)


def _scored_folds(table: Array) -> Array:
    """The folds with a score for some `C`. The others say nothing about it."""
    is_scored = ~np.isnan(table).all(axis=(1, 2))
    if not is_scored.any() or np.isnan(table[is_scored]).any(axis=0).all():
        raise ValueError("Every C has a fold whose score is NaN. Try another cv or scoring.")
    if not is_scored.all():
        warnings.warn(
            f"Folds {np.flatnonzero(~is_scored).tolist()} do not count: their score is NaN for "
            "every C. Their held-out rows may lack a class.",
            UndefinedMetricWarning,
            stacklevel=3,
        )
    return np.flatnonzero(is_scored)


def _weights_for(scorer: Scorer, weights: Array | None) -> dict[str, Array]:
    if weights is None:
        return {}
    if takes_weights(scorer):
        return {"sample_weight": weights}
    warnings.warn(f"{scorer!r} takes no sample_weight, so its scores ignore them.", stacklevel=3)
    return {}


def _of_rows(value: Any, rows: Array, count: int) -> Any:
    return np.asarray(value)[rows] if np.shape(value)[:1] == (count,) else value
