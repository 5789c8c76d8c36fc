"""A logistic model's score on held-out rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn import config_context

from proxel.core.arrays import Array
from proxel.estimators.linear.logistic import LogisticRegression


def held_out_score(
    scoring: Any,
    scorer: Any,
    X: Any,
    labels: Array,
    classes: Array,
    extras: dict[str, Any],
    config: dict[str, Any],
) -> Callable[[Array, Array], float]:
    """A function of `coef_` and `intercept_`. `config` is scikit-learn's, which threads lack.

    The two usual scores bypass `scorer`, whose checks take longer than a small fit.
    """

    def by_scorer(coef: Array, intercept: Array) -> float:
        model = LogisticRegression()
        model.classes_, model.coef_, model.intercept_ = classes, coef, intercept
        with config_context(**config | {"assume_finite": True}):
            return scorer(model, X, classes[labels], **extras)

    def directly(coef: Array, intercept: Array) -> float:
        logits = X @ coef.T + intercept
        if len(classes) == 2:
            logits = np.hstack([np.zeros_like(logits), logits])
        if scoring == "neg_log_loss":
            merits = log_softmax(logits, axis=1)[np.arange(len(labels)), labels]
            merits = np.maximum(merits, np.log(np.finfo(float).eps))  # As scikit-learn clips.
        else:
            merits = logits.argmax(axis=1) == labels
        weights = extras.get("sample_weight")
        if weights is None:
            return float(merits.mean())
        return float(weights @ merits / weights.sum()) if weights.any() else np.nan

    return directly if scoring in (None, "warn", "accuracy", "neg_log_loss") else by_scorer
