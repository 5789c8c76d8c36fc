"""Linear models with any loss and any penalty."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from proxel import losses, penalties
from proxel.arrays import Array
from proxel.checks import (
    check_choice,
    check_flag,
    check_number,
    check_per_row,
    check_sample_weight,
)
from proxel.estimators.base import Probabilities, store_arguments
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.estimators.linear.regressor import RegressionModel
from proxel.estimators.partitioned import lazy_on_dask
from proxel.losses.base import Loss
from proxel.problems.linear import LinearProblem

REGRESSION_LOSSES = {
    "squared": losses.Squared(),
    "huber": losses.Huber(),
    "poisson": losses.Poisson(),
}
CLASSIFICATION_LOSSES = {
    "logistic": losses.Logistic(),
    "squared_hinge": losses.SquaredHinge(),
    "hinge": losses.Hinge(),
    "sigmoid": losses.Sigmoid(),
}
PENALTIES: dict[str, Callable[[float, float], penalties.Penalty]] = {
    "l2": lambda alpha, _: penalties.L2(alpha),
    "l1": lambda alpha, _: penalties.L1(alpha),
    "elasticnet": lambda alpha, ratio: penalties.ElasticNet(alpha * ratio, alpha * (1 - ratio)),
    "multitask": lambda alpha, _: penalties.MultiTaskL1(alpha),
    "mcp": lambda alpha, _: penalties.MCP(alpha),
    "scad": lambda alpha, _: penalties.SCAD(alpha),
}


class _AnyObjective:
    loss: Any
    penalty: Any
    alpha: float | None
    l1_ratio: float
    positive: bool

    def _named_loss(self, names: Mapping[str, Loss]) -> Loss:
        if isinstance(self.loss, Loss):
            return self.loss
        check_choice("loss", self.loss, names)
        return names[self.loss]

    def _penalty(self, total_weight: float) -> penalties.Penalty:
        penalty = self.penalty
        if not isinstance(penalty, penalties.Penalty):
            check_choice("penalty", penalty, [*PENALTIES, None])
            alpha = 1 / total_weight if self.alpha is None else check_number("alpha", self.alpha)
            ratio = check_number("l1_ratio", self.l1_ratio, at_most=1)
            penalty = PENALTIES[penalty](alpha, ratio) if penalty else penalties.L2(0)
        elif self.alpha is not None:
            raise ValueError(f"alpha goes with a penalty's name; {penalty!r} has its own strength.")
        return (
            penalty + penalties.NonNegative() if check_flag("positive", self.positive) else penalty
        )


class LinearRegressor(_AnyObjective, RegressionModel):
    """The weighted mean of any loss at `Xw + b + offset`, plus any penalty on `w`.

    Other arguments are those of `proxel.solve`.

    Args:
        loss: An object from `proxel.losses`, or `"squared"`, `"huber"` or `"poisson"`.
        penalty: An object from `proxel.penalties`, a sum of them, None, or `"l2"`, `"l1"`,
            `"elasticnet"`, `"multitask"`, `"mcp"` or `"scad"`.
        alpha: The strength of a named penalty. By default one over the total weight of the rows.
        l1_ratio: The share of l1 in `"elasticnet"`.
        positive: Whether the coefficients must be nonnegative.

    Attributes:
        result_: The `Result`.
    """

    def __init__(
        self,
        loss: Any = "squared",
        penalty: Any = "l2",
        *,
        alpha: float | None = None,
        l1_ratio: float = 0.5,
        positive: bool = False,
        fit_intercept: bool = True,
        warm_start: bool = False,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._is_poisson()
        return tags

    def _is_poisson(self) -> bool:
        return self.loss == "poisson" or isinstance(self.loss, losses.Poisson)

    def sole_problem(self, X: Any, y: Array, sample_weight: Any) -> LinearProblem:
        weights = check_sample_weight(sample_weight, len(y))
        return self._problem(X, y, self._loss(), self._penalty(float(weights.sum())), weights)

    def _loss(self) -> Loss:
        loss = self._named_loss(REGRESSION_LOSSES)
        if loss.needs_labels:
            raise ValueError(f"{loss!r} is a loss for classes: use LinearClassifier.")
        return loss

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        return [self._penalty(total_weight)] * outputs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit one model per column of `y`; together, if the penalty has groups."""
        self.n_iter_ = max(result.nit for result in self._fit(X, y, sample_weight, offset))
        self._warn_unless_certified()
        return self

    @lazy_on_dask
    def predict(self, X: Any, offset: Any = None) -> Array:
        """The margins or, with the Poisson loss, the mean counts."""
        margins = super().predict(X)
        if offset is not None:
            margins = (margins.T + check_per_row("offset", offset, len(margins))).T
        return np.exp(margins) if self._is_poisson() else margins


def _gives_probabilities(model: Any) -> bool:
    return model.loss == "logistic" or isinstance(model.loss, losses.Logistic | losses.Multinomial)


class LinearClassifier(_AnyObjective, Probabilities, ClassifierModel):
    """The weighted mean of any loss for classes, plus any penalty. See `LinearRegressor`.

    With more than two classes the logistic loss is the multinomial one, and other binary losses
    set each class against the rest.

    Args:
        loss: An object from `proxel.losses`, or `"logistic"`, `"squared_hinge"`, `"hinge"` or
            `"sigmoid"`. A binary loss gets the targets -1 and 1.
    """

    def __init__(
        self,
        loss: Any = "logistic",
        penalty: Any = "l2",
        *,
        alpha: float | None = None,
        l1_ratio: float = 0.5,
        positive: bool = False,
        fit_intercept: bool = True,
        class_weight: Any = None,
        warm_start: bool = False,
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

    def _problems(
        self, X: Any, labels: Array, weights: Array, class_weights: Array
    ) -> Iterator[LinearProblem]:
        loss, count = self._named_loss(CLASSIFICATION_LOSSES), len(class_weights)
        if isinstance(loss, losses.Logistic) and count > 2:
            loss = losses.Multinomial()
        weights = weights * class_weights[labels]
        penalty = self._penalty(float(weights.sum()))
        if loss.couples_classes:
            return iter([self._problem(X, labels, loss, penalty, weights)])
        signs = np.where(labels == np.arange(count == 2, count)[:, None], 1.0, -1.0)
        return self._per_target(X, signs, loss, [penalty] * len(signs), weights)

    def sole_problem(self, X: Any, y: Array, sample_weight: Any) -> LinearProblem:
        X, _, *rest = self._read_classes(X, y, sample_weight)
        first, *others = itertools.islice(self._problems(X, *rest), 2)
        if others:
            raise ValueError(
                f"The {self.loss} loss makes each class a problem of its own. Try the logistic one."
            )
        return first

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model."""
        self._fit(X, y, sample_weight)
        if len(self.classes_) == len(self.coef_) == 2:  # Only the margins' difference matters.
            self.coef_, self.intercept_ = np.diff(self.coef_, axis=0), np.diff(self.intercept_)
        self.n_iter_ = self.result_.nit
        self._warn_unless_certified()
        return self

    predict_proba = available_if(_gives_probabilities)(Probabilities.predict_proba)
    predict_log_proba = available_if(_gives_probabilities)(Probabilities.predict_log_proba)
