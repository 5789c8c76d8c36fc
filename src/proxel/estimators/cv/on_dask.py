"""Scores of the folds' solutions, when the held-out rows stay on Dask's workers."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from proxel.arrays import Array
from proxel.estimators.cv.scorers import Scorer
from proxel.problems.linear import LinearProblem

_BY_SUMS = None, "warn", "accuracy", "neg_log_loss"


def deviances(
    folds: Any, whole: Sequence[LinearProblem], solutions: Sequence[Array]
) -> tuple[Array, Array]:
    """The deviances by folds and solutions, and the held-out weight of each fold.

    `solutions` has each fold's, as `margins_along` takes them.
    """
    total, first = 0.0, 0
    for problem in whole:
        own = [x[:, :, first : first + problem.samples.width] for x in solutions]
        found = folds.sums(problem, own)
        total += np.array([_mean(each.loss, each.weight) for each in found])
        first += problem.samples.width
    return 2 * np.asarray(total), np.array([each.weight for each in found])


def _mean(sums: Array, weight: float) -> Array:
    return sums / weight if weight else sums * np.nan


def logistic_scores(
    folds: Any, whole: LinearProblem, solutions: Sequence[Array], scoring: object
) -> Array | None:
    """The two usual scores, which are sums over the rows. None for any other."""
    if scoring not in _BY_SUMS:
        return None
    found = folds.sums(whole, solutions)
    merits = (-each.plain_loss if scoring == "neg_log_loss" else each.plain_hits for each in found)
    return np.array(
        [_mean(own, each.plain_weight) for own, each in zip(merits, found, strict=True)]
    )


def scores_by_scorer(
    folds: Any,
    model: BaseEstimator,
    scorer: Scorer,
    extras: Mapping[str, object],
    solutions: Sequence[Array],
) -> tuple[Array, Array]:
    """The scores by folds and solutions, and the held-out weight of each fold.

    The scorer gets the margins as `X`, with a model whose coefficients pass them on.
    """
    if unknown := extras.keys() - {"sample_weight"}:
        raise ValueError(f"A scorer's {unknown.pop()} cannot run distributed.")
    passing, outputs = copy.copy(model), solutions[0].shape[2]
    for name in "encoding_", "feature_names_in_":
        vars(passing).pop(name, None)
    is_vector = outputs == 1 and not hasattr(model, "classes_")
    passing.coef_ = np.ones(1) if is_vector else np.eye(outputs)
    passing.intercept_, passing.n_features_in_ = 0.0, outputs

    def score(margins: Array, y: Array, weights: Array) -> float:
        if not weights.any():
            return np.nan
        targets = y[:, 0] if y.shape[1:] == (1,) else y
        return scorer(passing, margins, targets, **dict.fromkeys(extras, weights))

    return folds.scores(score, solutions)
