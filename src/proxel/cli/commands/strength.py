"""`--cv`: the strength of any penalty under any loss, by cross-validation."""

import numpy as np
from sklearn import metrics
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import KFold, StratifiedKFold

from proxel.arrays import Array, Matrix
from proxel.core.observers import counter
from proxel.matrices import check_matrix, make_design
from proxel.runtime.clock import time_until

_STRENGTHS = 10 ** -np.arange(0, 12, 0.2)  # Relative to the largest.
_PATIENCE = 8  # Strengths without a better score, after which weaker ones are not tried.


def _largest_strength(model: BaseEstimator, X: Matrix, y: Array, weights: Array) -> float:
    shares = weights / weights.sum()
    design = make_design(check_matrix(X), shares, model.fit_intercept)
    if model.penalty == "l2" or (model.penalty == "elasticnet" and not model.l1_ratio):
        return 10 * float(design.variances.sum()) or 1.0
    targets = 1.0 * (y[:, None] == np.unique(y)) if is_classifier(model) else y[:, None]
    correlations = design.multiply_transposed(shares[:, None] * targets)[:-1]
    return (
        4
        * float(np.abs(correlations).max())
        / (model.l1_ratio if model.penalty == "elasticnet" else 1)
        or 1.0
    )


def _error(model: BaseEstimator, X: Matrix, y: Array, weights: Array) -> float:
    if hasattr(model, "predict_proba"):
        return metrics.log_loss(
            y, model.predict_proba(X), sample_weight=weights, labels=model.classes_
        )
    measure = {
        "squared": metrics.mean_squared_error,
        "huber": metrics.mean_absolute_error,
        "poisson": metrics.mean_poisson_deviance,
    }.get(model.loss, metrics.zero_one_loss)
    return measure(y, model.predict(X), sample_weight=weights)


def choose_strength(
    model: BaseEstimator,
    X: Matrix,
    y: Array,
    weights: Array | None,
    folds: int,
    deadline: float,
    verbose: bool,
) -> tuple[float, bool]:
    """Lower the strength until the held-out error stops falling. Also says if the search ended."""
    weights = np.ones(len(y)) if weights is None else weights
    counted = np.flatnonzero(weights)
    least = (
        np.unique(y[counted], return_counts=True)[1].min() if is_classifier(model) else len(counted)
    )
    if least < folds:
        raise ValueError(
            f"--cv {folds} needs {folds} rows{' of each class' * is_classifier(model)}; there are "
            f"{least}."
        )
    splitter = (StratifiedKFold if is_classifier(model) else KFold)(
        folds, shuffle=True, random_state=model.random_state
    )
    tests = [counted[test] for _, test in splitter.split(counted, y[counted])]
    # Held-out rows get no weight, which spares a copy of the data for each fold.
    runs = [(clone(model).set_params(warm_start=True), X[test], test) for test in tests]
    alphas, errors = _largest_strength(model, X, y, weights) * _STRENGTHS, [np.inf]
    with counter("cross-validation", None, verbose) as advance:
        for alpha in alphas:
            errors.append(0.0)
            for fitted, held, test in runs:
                if not (left := time_until(deadline)):
                    return float(alphas[max(int(np.argmin(errors[:-1])) - 1, 0)]), False
                training = weights.copy()
                training[test] = 0
                fitted.set_params(alpha=alpha, max_time=left).fit(X, y, training)
                errors[-1] += _error(fitted, held, y[test], weights[test]) * weights[test].sum()
                advance()
            best = int(np.argmin(errors))
            if len(errors) - best > _PATIENCE and errors[-1] != errors[1]:
                break
    return float(alphas[best - 1]), True
