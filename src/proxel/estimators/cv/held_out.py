"""Scores on held-out rows, and the choice of a strength from them."""

import warnings

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from proxel.arrays import Array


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


def fold_shares(scores: Array, weights: Array) -> Array:
    """Each fold's share of the mean score. One that has no score or no weight gets none."""
    table = np.where(weights[:, None] > 0, scores, np.nan)
    scored = scored_folds(table, "alpha")
    shares = np.zeros(len(table))
    shares[scored] = weights[scored] / weights[scored].sum()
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


def eligible_scores(scores: Array, missing_optima: Array) -> Array:
    """The scores to choose by, along the last axis, with minus infinity for those passed over.

    A fit without an optimum is wherever the solver stopped, so its score is no guide. Of the
    candidates that have a score, only those with the fewest such fits are eligible.
    """
    counts = np.where(np.isnan(scores), np.inf, missing_optima)
    is_eligible = (counts == counts.min(axis=-1, keepdims=True)) & ~np.isnan(scores)
    return np.where(is_eligible, scores, -np.inf)


def best_and_sparing(means: Array, errors: Array) -> tuple[int, int]:
    """The places of the best mean, and of the first mean within a standard error of it."""
    best = int(means.argmax())
    return best, int(np.argmax(means >= means[best] - np.nan_to_num(errors[best])))
