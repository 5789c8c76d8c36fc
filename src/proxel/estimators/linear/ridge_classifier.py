"""Classification by ridge regression on the signs of the classes."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, store_arguments
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.estimators.partitioned import is_partitioned
from proxel.problems.linear import LinearProblem


class RidgeClassifier(ClassifierModel):
    """A classifier that fits `Ridge` to the target 1 for a class and -1 for the others.

    This is scikit-learn's ``RidgeClassifier``, for one label in each row. All classes share one
    Gram matrix, so it is the fastest classifier when there are many.

    Parameters
    ----------
    alpha : float, default=1.0
        The weight of the sum of the squared coefficients, against the sum of the squared errors.
    class_weight : dict or "balanced", optional
        A factor for the weights of each class's rows, as ``{label: factor}``. ``"balanced"`` makes
        it inversely proportional to the number of the class's rows. As in scikit-learn's
        ``RidgeClassifier``, and unlike in the other classifiers, that ignores ``sample_weight``.

    Attributes
    ----------
    classes_
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients ``w``. With two classes there is one row, which is for ``classes_[1]``.
        scikit-learn's ``RidgeClassifier`` then has the shape (n_features,).
    intercept_
    n_iter_
    solver_ : str
        The name of the solver that ran.
    result_
    n_features_in_
    feature_names_in_

    Examples
    --------
    >>> import proxel
    >>> model = proxel.RidgeClassifier().fit([[0.0], [1.0], [2.0], [3.0]], list("aabb"))
    >>> model.predict([[0.5], [2.5]]).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        copy_X: bool = True,
        class_weight: ClassWeight = None,
        positive: bool = False,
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

    def _sizes_to_balance(self, X: Matrix, labels: Array, totals: Array) -> Array:
        if is_partitioned(X):
            from proxel.distributed.search import take_census

            return take_census(X).counts.sum(axis=0)
        return np.bincount(labels)

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterator[LinearProblem]:
        weights, count = weights * class_weights[labels], len(class_weights)
        strength = check_number("alpha", self.alpha) / weights.sum()
        penalty = penalties.L2(strength, positive=self.positive)
        signs = (np.where(labels == label, 1.0, -1.0) for label in range(count == 2, count))
        yield (first := self._problem(X, next(signs), losses.Squared(), penalty, weights, offset))
        yield from (first.with_task(y, penalty) for y in signs)

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model to labelled rows.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight, offset)
        self.solver_ = self.result_.solver
        return self._finish_fit()
