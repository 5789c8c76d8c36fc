"""Linear support vector machines."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from proxel import losses, penalties
from proxel.arrays import Array
from proxel.checks import check_choice, check_number
from proxel.estimators.base import store_arguments
from proxel.estimators.linear.classifier import ClassifierModel, one_against_rest
from proxel.problems.linear import LinearProblem


class LinearSVC(ClassifierModel):
    """`C * sum(loss) + |w|^2 / 2`, or `+ |w|_1`; each class against the rest, or Crammer-Singer.

    The arguments are scikit-learn's and those of `proxel.solve`. Unlike liblinear's, the
    intercept is not penalised, so `intercept_scaling` has no effect; nor has `dual`.

    Attributes:
        result_: The `Result`, for the objective divided by `C` times the total weight.
    """

    penalty: str
    loss: str
    C: float
    multi_class: str

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        C: float = 1.0,
        multi_class: str = "ovr",
        dual: bool | str = "auto",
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

    def _problems(
        self, X: Any, labels: Array, weights: Array, class_weights: Array
    ) -> Iterator[LinearProblem]:
        check_choice("penalty", self.penalty, ("l1", "l2"))
        check_choice("loss", self.loss, ("hinge", "squared_hinge"))
        check_choice("multi_class", self.multi_class, ("ovr", "crammer_singer"))
        C, joint = check_number("C", self.C, positive=True), self.multi_class == "crammer_singer"

        def problem(y: Array, loss: Any, combined: Array, C: float) -> LinearProblem:
            penalty = penalties.L1 if self.penalty == "l1" and not joint else penalties.L2
            return self._problem(X, y, loss, penalty(1 / (C * combined.sum())), combined)

        if joint and len(class_weights) > 2:
            yield problem(labels, losses.MulticlassHinge(), weights * class_weights[labels], C)
            return
        loss = losses.Hinge() if joint or self.loss == "hinge" else losses.SquaredHinge()
        for is_inside, combined in one_against_rest(labels, weights, class_weights):
            # Crammer and Singer's two opposite rows are one hinge model with twice the C.
            yield problem(is_inside, loss, combined, 2 * C if joint else C)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model."""
        self._fit(X, y, sample_weight)
        self.intercept_ = self.intercept_ if self.fit_intercept else 0.0
        self.n_iter_ = self.result_.nit
        self._warn_unless_certified()
        return self
