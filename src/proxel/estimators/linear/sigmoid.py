"""A linear classifier that wrong labels cannot pull far."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from proxel import losses, penalties
from proxel.arrays import Array
from proxel.checks import check_number
from proxel.core.result import Result
from proxel.estimators.base import store_arguments
from proxel.estimators.linear.classifier import ClassifierModel, one_against_rest
from proxel.problems.linear import LinearProblem


class SigmoidSVC(ClassifierModel):
    """`C * sum(1 - tanh(y z)) + |w|^2 / 2`, for each class against the rest.

    This is (42) of Liang and Monteiro. The loss is not convex, so the fit starts from a logistic
    one, and its certificate is a scaled residual. The arguments are those of `LinearSVC`.

    Attributes:
        result_: The `Result`, for the objective divided by `C` times the total weight.
    """

    C: float

    def __init__(
        self,
        C: float = 1.0,
        *,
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
        C = check_number("C", self.C, positive=True)
        for is_inside, combined in one_against_rest(labels, weights, class_weights):
            yield self._problem(
                X, is_inside, losses.Sigmoid(), penalties.L2(1 / (C * combined.sum())), combined
            )

    def _run(self, problem: Any, x0: Any = None, **changes: Any) -> Result:
        if x0 is None:
            # `1 - tanh(t)` is twice the logistic model's chance of an error at the margin `2t`.
            convex = problem.with_task(
                problem.samples.targets, penalties.L2(problem.penalty.l2 / 4), losses.Logistic()
            )
            options = {
                "solver": "auto",
                "tol": 1e-8,
                "max_iter": None,
                "callback": None,
                "verbose": False,
            }
            x0 = super()._run(convex, **changes | options).x / 2
        return super()._run(problem, x0, **changes)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model."""
        self._fit(X, y, sample_weight)
        self.n_iter_ = self.result_.nit
        self._warn_unless_certified()
        return self
