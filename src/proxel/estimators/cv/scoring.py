"""A logistic model's score on held-out rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn import config_context

from proxel.arrays import Array, Matrix
from proxel.estimators.cv.scorers import Scorer
from proxel.estimators.linear.logistic import LogisticRegression


def held_out_score(
    scoring: Scorer | str | None,
    scorer: Scorer,
    X: Matrix,
    labels: Array,
    classes: Array,
    extras: dict[str, Any],
    config: dict[str, object],
) -> Callable[[LogisticRegression], float]:
    """A function of a fitted model. `config` is scikit-learn's, which threads lack.

    The two usual scores bypass `scorer`, whose checks take longer than a small fit.
    """

    weights = extras.get("sample_weight")
    if weights is not None and not np.any(weights):
        return lambda model: np.nan

    def by_scorer(model: LogisticRegression) -> float:
        try:
            with config_context(**config | {"assume_finite": True}):
                return scorer(model, X, classes[labels], **extras)
        except ValueError as error:
            if absent := np.delete(classes, labels).tolist():
                raise ValueError(f"{error} (No held-out row has a class in {absent}.)") from error
            raise

    def directly(model: LogisticRegression) -> float:
        logits = X @ model.coef_.T + model.intercept_
        if len(classes) == 2:
            logits = np.hstack([np.zeros_like(logits), logits])
        if scoring == "neg_log_loss":
            merits = log_softmax(logits, axis=1)[np.arange(len(labels)), labels]
            merits = np.maximum(merits, np.log(np.finfo(float).eps))  # As scikit-learn clips.
        else:
            merits = logits.argmax(axis=1) == labels
        return float(merits.mean() if weights is None else weights @ merits / weights.sum())

    return directly if scoring in (None, "warn", "accuracy", "neg_log_loss") else by_scorer
