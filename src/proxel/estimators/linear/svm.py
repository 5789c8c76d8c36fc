"""Linear support vector machines."""

from collections.abc import Iterator
from typing import Self

from numpy.typing import ArrayLike

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, store_arguments
from proxel.estimators.linear.classifier import ClassifierModel, one_against_rest
from proxel.losses.base import Loss
from proxel.problems.linear import LinearProblem


class LinearSVC(ClassifierModel):
    """A linear support vector classifier.

    For labels ``y`` of -1 and 1, the fit by default minimises ``C`` times the summed squared hinge
    loss, plus an l2 penalty::

        C * sum(max(0, 1 - y * (X w + b))^2) + |w|^2 / 2

    Each row's loss is multiplied by its sample weight and its class weight. scikit-learn's
    ``LinearSVC`` also penalises the intercept, so its model is slightly different. ``result_``
    refers to this objective divided by ``C`` times the total weight.

    Parameters
    ----------
    penalty : {"l2", "l1"}, default="l2"
        ``"l1"`` replaces the penalty by ``|w|_1``, which sets some coefficients to exactly zero.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        ``"hinge"`` leaves out the square. Either loss works with either penalty.
    multi_class : {"ovr", "crammer_singer"}, default="ovr"
        ``"ovr"`` fits each class against the rest. ``"crammer_singer"`` fits all classes together
        with a hinge loss and the l2 penalty, whatever ``loss`` and ``penalty`` are.
    dual : bool or "auto", default="auto"
        Has no effect, since ``solver`` decides how the problem is solved.

    Attributes
    ----------
    classes_
    coef_
    intercept_ : ndarray of shape (1,) or (n_classes,), or float
        The intercepts ``b``, or 0.0 without ``fit_intercept``.
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    C. Cortes and V. Vapnik, "Support-vector networks", 1995.

    K. Crammer and Y. Singer, "On the algorithmic implementation of multiclass kernel-based vector
    machines", 2001.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = proxel.LinearSVC().fit(X, y)
    >>> model.predict(X[[0, 50, 100]]).tolist()
    [0, 1, 2]
    >>> model.coef_.shape
    (3, 4)
    """

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        C: float = 1.0,
        multi_class: str = "ovr",
        dual: bool | str = "auto",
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

    def _objective_in_outline(self) -> tuple[Loss, None]:
        is_joint = self.multi_class == "crammer_singer"
        return losses.MulticlassHinge() if is_joint else losses.Hinge(), None

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterator[LinearProblem]:
        check_choice("penalty", self.penalty, ("l1", "l2"))
        check_choice("loss", self.loss, ("hinge", "squared_hinge"))
        check_choice("multi_class", self.multi_class, ("ovr", "crammer_singer"))
        C, joint = check_number("C", self.C, positive=True), self.multi_class == "crammer_singer"

        kind = penalties.L1 if self.penalty == "l1" and not joint else penalties.L2
        first: LinearProblem | None = None

        def problem(y: Array, loss: Loss, combined: Array, C: float) -> LinearProblem:
            penalty = kind(1 / (C * combined.sum()))
            if first and (class_weights == 1).all():  # The classes then share a prepared matrix.
                return first.with_task(y, penalty)
            return self._problem(X, y, loss, penalty, combined, offset)

        if joint and len(class_weights) > 2:
            yield problem(labels, losses.MulticlassHinge(), weights * class_weights[labels], C)
            return
        loss = losses.Hinge() if joint or self.loss == "hinge" else losses.SquaredHinge()
        for is_inside, combined in one_against_rest(labels, weights, class_weights):
            # Crammer and Singer's two opposite rows are one hinge model with twice the C.
            yield (first := problem(is_inside, loss, combined, 2 * C if joint else C))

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
        self.intercept_ = self.intercept_ if self.fit_intercept else 0.0
        return self._finish_fit()
