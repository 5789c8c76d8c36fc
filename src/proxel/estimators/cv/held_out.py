"""Scores on held-out rows, and the choice of a strength from them."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from proxel.arrays import Array


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What the folds found. A larger score is better, and NaN is none.

    Attributes
    ----------
    scores : ndarray of shape (n_alphas, n_folds)
        For falling strengths.
    null : ndarray of shape (n_folds,)
        Of the model without features.
    weights : ndarray of shape (n_folds,)
        The total weight of each fold's held-out rows, in any unit.
    """

    scores: Array
    null: Array
    weights: Array


def scored_folds(table: Array, name: str) -> Array:
    """The folds, along the first axis, with a score for some strength. The others say nothing."""
    is_missing = np.isnan(table).reshape(len(table), -1)
    is_scored = ~is_missing.all(axis=1)
    if not is_scored.any() or is_missing[is_scored].any(axis=0).all():
        raise ValueError(f"Every {name} has a fold whose score is NaN. Try another cv or scoring.")
    if not is_scored.all():
        warnings.warn(
            f"Folds {np.flatnonzero(~is_scored).tolist()} do not count: their score is NaN for "
            f"every {name}. Their rows may lack a class, or have no weight.",
            UndefinedMetricWarning,
            stacklevel=3,
        )
    return np.flatnonzero(is_scored)


def fold_shares(found: HeldOut) -> Array:
    """Each fold's share of the mean score. One that has no score or no weight gets none."""
    table = np.where(found.weights > 0, found.scores, np.nan).T
    scored = scored_folds(table, "alpha")
    shares = np.zeros(len(table))
    shares[scored] = found.weights[scored] / found.weights[scored].sum()
    return shares


def mean_and_error(scores: Array, shares: Array) -> tuple[Array, Array]:
    """The weighted mean over the folds, which are along the last axis, and its standard error.

    As in `cv.glmnet`, the squared error is the weighted variance over one less than the number of
    folds that count. It is zero for one fold.
    """
    counted = scores[..., shares > 0]
    shares = shares[shares > 0]
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.sum(counted * shares, axis=-1)
        variance = np.sum((counted - mean[..., None]) ** 2 * shares, axis=-1)
    return mean, np.sqrt(variance / max(len(shares) - 1, 1))


def best_and_sparing(means: Array, errors: Array) -> tuple[int, int]:
    """The places of the best mean, and of the first mean within a standard error of it."""
    means = np.where(np.isnan(means), -np.inf, means)
    best = int(means.argmax())
    return best, int(np.argmax(means >= means[best] - np.nan_to_num(errors[best])))
