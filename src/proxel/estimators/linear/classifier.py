"""What the linear classifiers share."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix
from proxel.checks import check_choice, check_number, check_per_row, check_sample_weight
from proxel.estimators.arguments import ClassWeight
from proxel.estimators.base import encode_labels
from proxel.estimators.linear.base import LinearModel, combine, densified
from proxel.estimators.partitioned import (
    is_dask,
    is_partitioned,
    lazy_on_dask,
    refuse_shuffled,
    scores_on_dask,
)
from proxel.matrices.compact import result_type
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in


def one_against_rest(
    labels: Array, weights: Array, class_weights: Array
) -> Iterator[tuple[Array, Array]]:
    """The targets and weights of each binary problem; of only one for two classes."""
    if len(class_weights) == 2:
        yield labels, weights * class_weights[labels]
        return
    for label, class_weight in enumerate(class_weights):
        # As in liblinear, a class's weight counts only in its own problem.
        yield labels == label, weights * np.where(labels == label, class_weight, 1.0)


def given_offset(offset: ArrayLike | None) -> dict[str, ArrayLike]:
    """As a keyword, and only if there is one: a subclass's own method may not take it."""
    return {} if offset is None else {"offset": offset}


def _refuse_many_classes(count: int) -> None:
    if count > 2:
        raise ValueError(f"An offset needs two classes; y has {count}.")


class ClassifierModel(ClassifierMixin, LinearModel):
    """A linear model that predicts the class with the largest margin.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss against the penalty. It must be positive, and a smaller value shrinks
        the coefficients more.
    class_weight : dict or "balanced", optional
        A factor for the weights of each class's rows, as ``{label: factor}``. ``"balanced"`` gives
        every class the same total weight. By default every factor is 1.
    dual : bool, default=False
        Has no effect, since ``solver`` decides how the problem is solved.
    intercept_scaling : float, default=1
        Has no effect, since the intercept is never penalised.
    y : array-like of shape (n_samples,)
        The label of each row. There must be at least two classes.
    offset : array-like of shape (n_samples,), optional
        With two classes, a known term of each row's margin, such as prior log-odds.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients ``w``. With two classes there is one row, which is for ``classes_[1]``.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts ``b``, which are zero without ``fit_intercept``.
    """

    class_weight: ClassWeight
    n_iter_: int | Array

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterable[LinearProblem]:
        """The problems for labels 0 to `len(class_weights) - 1`."""
        raise NotImplementedError

    def _read_classes(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Matrix, Array, Array, Array, Array]:
        """The checked `X`, the classes, the labels, and the weights of rows and of classes."""
        is_weighted = sample_weight is not None
        if is_dask(X):
            X = self._read_partitions(X, y, sample_weight)
            y, sample_weight = X.survey.classes, X.survey.totals
        else:
            refuse_shuffled(X, y=y, sample_weight=sample_weight)
            X, y = self._check_data(X, y)
        (classes, labels), weights = encode_labels(y), check_sample_weight(sample_weight, len(y))
        totals = np.bincount(labels, weights)
        sizes = totals
        if is_weighted and isinstance(self.class_weight, str):
            sizes = self._sizes_to_balance(X, labels, totals)
        class_weights = self._class_weights(classes, y, sizes)
        if np.count_nonzero(class_weights * totals) < 2:
            raise ValueError("Fewer than two classes have a positive weight; one class is too few.")
        return X, classes, labels, weights, class_weights

    def _check_offset(self, X: Matrix, offset: ArrayLike | None, classes: Array) -> Array | None:
        """For what `_read_classes` returned."""
        if offset is None:
            return None
        if is_partitioned(X):
            raise ValueError("A classifier with an offset cannot run distributed. Compute X first.")
        _refuse_many_classes(len(classes))
        refuse_shuffled(X, offset=offset)
        return check_per_row("offset", offset, X.shape[0])

    def _fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None, offset: ArrayLike | None
    ) -> None:
        X, classes, labels, weights, class_weights = self._read_classes(X, y, sample_weight)
        known = self._check_offset(X, offset, classes)
        earlier = self._earlier_fit(len(classes) if len(classes) > 2 else 1, X.shape[1])
        deadline = deadline_in(self.max_time)
        problems = self._problems(X, labels, weights, class_weights, known)
        self.result_ = combine(self._solve(problems, len(classes), earlier, deadline))
        self.classes_, self.n_iter_ = classes, self.result_.nit
        self.coef_, self.intercept_ = self._read_solution(result_type(X))

    def _sizes_to_balance(self, X: Matrix, labels: Array, totals: Array) -> Array:
        """What `"balanced"` makes equal among the classes, whose rows weigh `totals`."""
        return totals

    def _class_weights(self, classes: Array, y: Array, sizes: Array) -> Array:
        if isinstance(self.class_weight, Mapping):
            for label, weight in self.class_weight.items():
                check_number(f"class_weight[{label!r}]", weight)
            weights = compute_class_weight(dict(self.class_weight), classes=classes, y=y)
        else:
            check_choice("class_weight", self.class_weight, (None, "balanced"))
            weights = np.ones(len(classes))
            if self.class_weight:
                np.divide(sizes.mean(), sizes, out=weights, where=sizes > 0)
        return weights

    def _whole_margins(self, X: Matrix, offset: ArrayLike | None) -> Array:
        margins = self._margins(X)
        known = self._offset_of(X, offset, len(margins))
        if known is None:
            return margins
        _refuse_many_classes(len(self.classes_))
        return margins + known[:, None]

    @lazy_on_dask
    def decision_function(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Compute the margins ``X @ coef_.T + intercept_ + offset``.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, one margin for each row, which is positive for ``classes_[1]``.
            Otherwise one for each row and class. Dask input gives a Dask array.
        """
        margins = self._whole_margins(X, offset)
        return margins[:, 0] if margins.shape[1] == 1 else margins

    @lazy_on_dask
    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Predict the class with the largest margin.

        Returns
        -------
        ndarray of shape (n_samples,)
            A label from ``classes_`` for each row. Dask input gives a Dask array.
        """
        margins = self.decision_function(X, **given_offset(offset))
        return self.classes_[
            (margins > 0).astype(int) if margins.ndim == 1 else margins.argmax(axis=1)
        ]

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Measure how often ``predict(X, offset)`` matches ``y``.

        Returns
        -------
        float
            The accuracy, which is the weighted share of right labels.
        """
        return self._accuracy(X, y, sample_weight, offset=offset)

    @scores_on_dask
    def _accuracy(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None, offset: ArrayLike | None
    ) -> float:
        predicted = self.predict(X, **given_offset(offset))
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def sparsify(self) -> Self:
        """Store ``coef_`` as a sparse matrix, which saves memory if most of it is zero.

        Returns
        -------
        self
        """
        check_is_fitted(self, "coef_")
        self.coef_ = sp.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again, after ``sparsify``.

        Returns
        -------
        self
        """
        check_is_fitted(self, "coef_")
        self.coef_ = densified(self.coef_)
        return self
