"""From the flags of the objective to an estimator, and to the arguments of its `fit`."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from proxel import losses, penalties
from proxel.checks import check_choice
from proxel.estimators.linear.general import (
    CLASSIFICATION_LOSSES,
    PENALTIES,
    REGRESSION_LOSSES,
    LinearClassifier,
    LinearRegressor,
)
from proxel.estimators.survival.cox import CoxRegression
from proxel.frames.roles import total_offset
from proxel.io.datasets import Dataset
from proxel.losses.base import Loss

# A loss's name, with the flag that sets its parameter.
_PARAMETERS: dict[str, tuple[str, Callable[[float], Loss]]] = {
    "huber": ("delta", losses.Huber),
    "tweedie": ("power", losses.Tweedie),
    "negative_binomial": ("theta", losses.NegativeBinomial),
    "quantile": ("quantile", losses.Quantile),
    "epsilon_insensitive": ("epsilon", losses.EpsilonInsensitive),
}
_COX_RATIOS = {"none": 0.0, "l2": 0.0, "l1": 1.0, "elasticnet": 0.5}
COX_FLAGS = "time", "event", "entry", "strata", "ties"
# Each takes a strength, and weights by name.
_WEIGHTED: dict[str, Callable[..., penalties.Penalty]] = {
    "l2": penalties.L2,
    "l1": penalties.L1,
    "group": penalties.GroupL1,
    "multitask": penalties.MultiTaskL1,
    "mcp": penalties.MCP,
    "scad": penalties.SCAD,
}


def check_objective(flags: SimpleNamespace) -> str | None:
    """Returns the task if the flags settle it. Sets `flags.loss` if another flag implies it."""
    _check_penalty(flags)
    owners = {flag: name for name, (flag, _) in _PARAMETERS.items()}
    for flag, name in (owners | dict.fromkeys(COX_FLAGS, "cox")).items():
        if getattr(flags, flag) not in (None, ()):
            if flags.loss not in (None, name):
                raise ValueError(f"--{flag} needs --loss {name.replace('_', '-')}.")
            flags.loss = name
    if flags.exposure is not None:
        flags.loss = flags.loss or "poisson"
        if not REGRESSION_LOSSES.get(flags.loss, losses.Squared()).has_log_link:
            raise ValueError("--exposure needs a loss with a log link, such as poisson.")
    if flags.loss is None and (flags.offset is None or flags.task):
        return flags.task
    if flags.loss is not None:
        check_choice("--loss", flags.loss, [*REGRESSION_LOSSES, *CLASSIFICATION_LOSSES, "cox"])
        _loss(flags, flags.loss)
    if flags.loss == "cox":
        _check_cox(flags)
    task = "classification" if flags.loss in CLASSIFICATION_LOSSES else "regression"
    if flags.task not in (None, task):
        raise ValueError(f"--loss {flags.loss} is for {task}, not {flags.task}.")
    return task


def _check_penalty(flags: SimpleNamespace) -> None:
    flags.penalty = "l2" if flags.penalty is None else flags.penalty
    check_choice("--penalty", flags.penalty, [*PENALTIES, "none"])
    if flags.l1_ratio is not None and flags.penalty != "elasticnet":
        raise ValueError("--l1-ratio needs --penalty elasticnet.")
    if len(flags.l1_ratio or []) > 1 and not getattr(flags, "cv", None):
        raise ValueError("Several values of --l1-ratio need --cv.")
    if flags.alpha is not None and flags.penalty == "none":
        raise ValueError("--alpha needs a penalty.")
    if flags.unpenalised and flags.penalty in ("none", "slope"):
        raise ValueError("--unpenalised needs a penalty other than slope.")


def _check_cox(flags: SimpleNamespace) -> None:
    if flags.event is None or (flags.time is None) == (flags.target is None):
        raise ValueError(
            "--loss cox needs the columns --time and --event. --target may stand for --time."
        )
    if flags.positive:
        raise ValueError("--positive does not go with --loss cox.")


def loss_name(flags: SimpleNamespace, task: str) -> str:
    return flags.loss or ("squared" if task == "regression" else "logistic")


def _loss(flags: SimpleNamespace, name: str) -> Loss | str:
    if name in _PARAMETERS and (value := getattr(flags, _PARAMETERS[name][0])) is not None:
        return _PARAMETERS[name][1](value)
    return name


def make_estimator(flags: SimpleNamespace, task: str) -> BaseEstimator:
    options = {
        name: getattr(flags, name) for name in ("standardize", "tol", "max_iter", "max_time")
    }
    options["random_state"] = flags.seed
    ratio = flags.l1_ratio[0] if flags.l1_ratio else 0.5
    if flags.loss == "cox":
        return CoxRegression(
            l1_ratio=ratio if flags.l1_ratio else _COX_RATIOS.get(flags.penalty, 0.0),
            penalty=None if flags.penalty in _COX_RATIOS else flags.penalty,
            ties=flags.ties or "efron",
            **options,
        )
    return (LinearRegressor if task == "regression" else LinearClassifier)(
        _loss(flags, loss_name(flags, task)),
        None if flags.penalty == "none" else flags.penalty,
        l1_ratio=ratio,
        positive=flags.positive,
        fit_intercept=flags.intercept,
        **options,
    )


def weighted_penalty(flags: SimpleNamespace, alpha: float, ratio: float) -> penalties.Penalty:
    """The penalty that leaves out the columns of `--unpenalised`."""
    weights = dict.fromkeys(flags.unpenalised, 0.0)
    if flags.penalty == "elasticnet":
        return penalties.ElasticNet(alpha * ratio, alpha * (1 - ratio), weights=weights)
    return _WEIGHTED[flags.penalty](alpha, weights=weights)


def set_strength(
    flags: SimpleNamespace, model: BaseEstimator, data: Dataset, chosen: float | None = None
) -> float | None:
    """Give the model the strength that was `chosen`, or else that of the flags, and return it."""
    if flags.penalty == "none":
        return None
    alpha = flags.alpha if chosen is None else chosen
    if alpha is None:
        alpha = 1 / (float(data.X.shape[0] if flags.weights is None else data.weights.sum()) or 1.0)
    if flags.unpenalised:
        model.penalty = weighted_penalty(flags, alpha, model.l1_ratio)
    else:
        model.alpha = alpha
    return alpha


def fit_arguments(data: Dataset) -> dict[str, Any]:
    """All but `X`."""
    events = data.numbers.get("event")
    arguments = {
        "y": data.y if events is None else np.column_stack([data.y, events]),
        "sample_weight": data.weights,
    }
    optional = {
        "offset": total_offset(data.numbers),
        "entry": data.numbers.get("entry"),
        "strata": data.labels.get("strata"),
    }
    return arguments | {name: values for name, values in optional.items() if values is not None}
