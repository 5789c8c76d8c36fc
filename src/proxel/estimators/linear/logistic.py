"""Logistic regression."""

import warnings
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, store_arguments
from proxel.estimators.linear.base import elastic_net
from proxel.estimators.linear.logits import LogitModel
from proxel.problems.linear import LinearProblem


def log_loss(n_classes: int) -> losses.Logistic | losses.Multinomial:
    return losses.Logistic() if n_classes == 2 else losses.Multinomial()


class LogisticRegression(LogitModel):
    """A linear classifier that estimates probabilities, with an l2, l1 or elastic-net penalty.

    The fit minimises ``C`` times the summed log loss, plus the penalty, as scikit-learn's
    ``LogisticRegression`` does::

        C * sum(log loss) + l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2

    With more than two classes the loss is the multinomial one. Each row's loss is multiplied by its
    sample weight and its class weight. Every penalty works with the default solver. ``result_``
    refers to this objective divided by ``C`` times the total weight.

    Parameters
    ----------
    penalty : {"elasticnet", "l1", "l2"} or None, default="elasticnet"
        By default ``l1_ratio`` decides the penalty. ``"l1"`` and ``"l2"`` override it, and None
        removes the penalty, as does ``C=np.inf``.
    l1_ratio : float or None, default=0.0
        The share of the l1 term, from 0 to 1. Above 0 it sets some coefficients to exactly zero.
        None means 0.

    Attributes
    ----------
    classes_
    coef_
    intercept_
    n_iter_ : ndarray of shape (1,)
        The number of iterations.
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LogisticRegressionCV : Chooses ``C`` and ``l1_ratio`` by cross-validation.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = proxel.LogisticRegression().fit(X, y)
    >>> model.predict(X[[0, 50, 100]]).tolist()
    [0, 1, 2]
    >>> model.predict_proba(X[:1]).round(2).tolist()
    [[0.98, 0.02, 0.0]]
    """

    def __init__(
        self,
        penalty: str | None = "elasticnet",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
        intercept_scaling: float = 1,
        class_weight: ClassWeight = None,
        warm_start: bool = False,
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbose: bool | int = 0,
        random_state: Seed = None,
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
        return elastic_net(strength, ratio)

    def _objective_in_outline(self) -> tuple[losses.Logistic, penalties.Penalty | None]:
        return losses.Logistic(), None if self.penalty is None else self._penalty(1.0)

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterable[LinearProblem]:
        loss = log_loss(len(class_weights))
        weights = weights * class_weights[labels]
        penalty = self._penalty(float(weights.sum()))
        return [self._problem(X, labels, loss, penalty, weights, offset)]

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model to labelled rows. ``X`` and ``y`` may be Dask collections.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight, offset)
        self.n_iter_ = np.array([self.result_.nit], dtype=np.int32)
        return self._finish_fit()
