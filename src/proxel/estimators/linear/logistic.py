"""Logistic regression."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from proxel import losses, penalties
from proxel.arrays import Array
from proxel.checks import check_choice, check_number
from proxel.estimators.base import Probabilities, store_arguments
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.problems.linear import LinearProblem


def log_loss(n_classes: int) -> losses.Logistic | losses.Multinomial:
    return losses.Logistic() if n_classes == 2 else losses.Multinomial()


class LogisticRegression(Probabilities, ClassifierModel):
    """`C * sum(log loss) + l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2`; multinomial for K > 2.

    The arguments are scikit-learn's and those of `proxel.solve`. `l1_ratio` sets the penalty,
    unless `penalty` is `"l1"`, `"l2"` or None. `dual` and `intercept_scaling` have no effect: the
    intercept is never penalised.

    Attributes:
        result_: The `Result`, for the objective divided by `C` times the total weight.
    """

    penalty: str | None
    C: float
    l1_ratio: float | None

    def __init__(
        self,
        penalty: str | None = "elasticnet",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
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

    def _penalty(self, total_weight: float) -> penalties.ElasticNet | None:
        # "deprecated" is scikit-learn's default, which its `get_params` passes on.
        penalty = "elasticnet" if self.penalty == "deprecated" else self.penalty
        check_choice("penalty", penalty, ("elasticnet", "l1", "l2", None))
        strength = 1 / (check_number("C", self.C, positive=True, finite=False) * total_weight)
        given = check_number("l1_ratio", self.l1_ratio or 0.0, at_most=1)
        if penalty is None:
            if self.C not in (1.0, np.inf):
                warnings.warn(f"penalty=None overrides C={self.C:g}.", stacklevel=5)
            return None
        ratio = {"l1": 1.0, "l2": 0.0}.get(penalty, given)
        if given not in (0.0, ratio):
            warnings.warn(f"penalty={penalty!r} overrides l1_ratio={given:g}.", stacklevel=5)
        return penalties.ElasticNet(strength * ratio, strength * (1 - ratio))

    def _problems(
        self, X: Any, labels: Array, weights: Array, class_weights: Array
    ) -> Iterable[LinearProblem]:
        loss = log_loss(len(class_weights))
        weights = weights * class_weights[labels]
        return [self._problem(X, labels, loss, self._penalty(float(weights.sum())), weights)]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model."""
        self._fit(X, y, sample_weight)
        self.n_iter_ = np.array([self.result_.nit], dtype=np.int32)
        self._warn_unless_certified()
        return self
