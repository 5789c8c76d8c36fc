"""A linear classifier that wrong labels cannot pull far."""

from collections.abc import Iterator
from typing import Self

from numpy.typing import ArrayLike

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, store_arguments
from proxel.estimators.base import AUXILIARY_SOLVE
from proxel.estimators.linear.classifier import ClassifierModel, one_against_rest
from proxel.losses.base import Loss
from proxel.losses.offset import WithOffset
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until


class SigmoidSVC(ClassifierModel):
    """A linear classifier with a bounded loss, so that wrong labels cannot pull it far.

    For labels ``y`` of -1 and 1, the fit minimises ``C`` times the summed sigmoid loss, plus an l2
    penalty::

        C * sum(1 - tanh(y * (X w + b))) + |w|^2 / 2

    With more than two classes, each is fitted against the rest. The loss is not convex, so the fit
    starts from a logistic regression, and ``tol`` bounds a scaled residual, which certifies a
    stationary point. ``result_`` refers to this objective divided by ``C`` times the total weight.

    Attributes
    ----------
    classes_
    coef_
    intercept_
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    References
    ----------
    J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
    nonconvex smooth composite optimization problems", 2020, problem (42).

    Examples
    --------
    The last label is wrong, and the model overrules it.

    >>> import proxel
    >>> X = [[-3.0], [-2.0], [-1.0], [1.0], [2.0], [3.0], [4.0]]
    >>> proxel.SigmoidSVC().fit(X, [0, 0, 0, 1, 1, 1, 0]).predict(X).tolist()
    [0, 0, 0, 1, 1, 1, 1]
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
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

    def _objective_in_outline(self) -> tuple[losses.Sigmoid, None]:
        return losses.Sigmoid(), None

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterator[LinearProblem]:
        C = check_number("C", self.C, positive=True)
        for is_inside, combined in one_against_rest(labels, weights, class_weights):
            penalty = penalties.L2(1 / (C * combined.sum()))
            yield self._problem(X, is_inside, losses.Sigmoid(), penalty, combined, offset)

    def _first_guess(self, problem: LinearProblem, deadline: float) -> Array:
        # `1 - tanh(t)` is twice the logistic model's chance of an error at the margin `2t`.
        penalty = penalties.L2(problem.form.ridge / 4)
        loss: Loss = losses.Logistic()
        if isinstance(own := problem.samples.loss, WithOffset):
            loss = WithOffset(losses.Logistic(), own.targets, 2 * own.offsets)
        convex = problem.with_task(problem.samples.targets, penalty, loss)
        options = AUXILIARY_SOLVE | {
            "tol": 1e-8,
            "max_iter": None,
            "max_time": time_until(deadline),
        }
        return self._run(convex, None, **options).x / 2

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
        return self._finish_fit()
