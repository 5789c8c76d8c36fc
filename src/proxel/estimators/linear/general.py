"""Linear models with any loss and any penalty."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_flag, check_number, check_sample_weight
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, ClassWeight, store_arguments
from proxel.estimators.linear.base import elastic_net
from proxel.estimators.linear.linked import LinkedModel
from proxel.estimators.linear.logits import LogitModel
from proxel.losses.base import Loss
from proxel.penalties.slope import BenjaminiHochberg
from proxel.problems.linear import LinearProblem

# The names that estimators and the command line accept. A new one needs only its line here.
REGRESSION_LOSSES: dict[str, Loss] = {
    "squared": losses.Squared(),
    "huber": losses.Huber(),
    "binomial": losses.Binomial(),
    "poisson": losses.Poisson(),
    "gamma": losses.Gamma(),
    "tweedie": losses.Tweedie(1.5),
    "negative_binomial": losses.NegativeBinomial(1.0),
    "quantile": losses.Quantile(0.5),
    "epsilon_insensitive": losses.EpsilonInsensitive(0.1),
}
CLASSIFICATION_LOSSES: dict[str, Loss] = {
    "logistic": losses.Logistic(),
    "squared_hinge": losses.SquaredHinge(),
    "hinge": losses.Hinge(),
    "sigmoid": losses.Sigmoid(),
}
# Each takes `alpha` and `l1_ratio`.
PENALTIES: dict[str, Callable[[float, float], penalties.Penalty]] = {
    "l2": lambda alpha, _: penalties.L2(alpha),
    "l1": lambda alpha, _: penalties.L1(alpha),
    "elasticnet": elastic_net,
    "group": lambda alpha, _: penalties.GroupL1(alpha),
    "multitask": lambda alpha, _: penalties.MultiTaskL1(alpha),
    "slope": lambda alpha, _: BenjaminiHochberg(alpha),
    "mcp": lambda alpha, _: penalties.MCP(alpha),
    "scad": lambda alpha, _: penalties.SCAD(alpha),
}


class _AnyObjective:
    """A loss and a penalty that are given as objects or by name.

    Parameters
    ----------
    penalty : str, Penalty or None, default="l2"
        An object from ``proxel.penalties``, a sum of such objects, None for no penalty, or one of
        ``"l2"``, ``"l1"``, ``"elasticnet"``, ``"group"``, ``"multitask"``, ``"slope"``,
        ``"mcp"`` and ``"scad"``. ``"group"`` needs a data frame, and takes each of its columns as a
        group. ``"slope"`` has the strengths of Benjamini and Hochberg's procedure.
    alpha : float, optional
        The strength of a penalty that is given by name. By default it is one over the total weight
        of the rows. A penalty object has its own strength, so with one ``alpha`` must be None.
    l1_ratio : float, default=0.5
        The share of the l1 term in ``penalty="elasticnet"``, from 0 to 1.
    """

    _without_penalty = "pass penalty=None"
    loss: Loss | str
    penalty: penalties.Penalty | str | None
    alpha: float | None
    l1_ratio: float
    positive: bool

    def _named_loss(self, names: Mapping[str, Loss]) -> Loss:
        if isinstance(self.loss, Loss):
            return self.loss
        check_choice("loss", self.loss, names)
        return names[self.loss]

    def _is_log_link_loss(self) -> bool:
        """False for a bad name too, which only `fit` may refuse."""
        loss = REGRESSION_LOSSES.get(self.loss) if isinstance(self.loss, str) else self.loss
        return isinstance(loss, Loss) and loss.has_log_link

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


class LinearRegressor(_AnyObjective, LinkedModel):
    """Linear regression with any loss and any penalty.

    Use it for a model that has no estimator of its own, such as a robust, Poisson or group-sparse
    regression. The fit minimises the weighted mean of the loss, plus the penalty::

        mean(loss(y, X w + b + offset)) + penalty(w)

    Each column of ``y`` gets a model of its own, unless the penalty ties them together.

    Parameters
    ----------
    loss : str or loss object, default="squared"
        An object from ``proxel.losses``, or one of ``"squared"``, ``"huber"``, ``"binomial"``,
        ``"poisson"``, ``"gamma"``, ``"tweedie"``, ``"negative_binomial"``, ``"quantile"`` and
        ``"epsilon_insensitive"``. The last four mean ``Tweedie(1.5)``, ``NegativeBinomial(1.0)``,
        ``Quantile(0.5)`` and ``EpsilonInsensitive(0.1)``. The binomial loss takes shares from 0 to
        1, with the numbers of trials as ``sample_weight``.

    Attributes
    ----------
    coef_
    intercept_
    n_iter_ : int
        The largest number of iterations that a target took.
    link_
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LinearClassifier : The same for classes.

    Examples
    --------
    The Huber loss limits the effect of the outlier in the middle.

    >>> import proxel
    >>> X, y = [[0.0], [1.0], [2.0], [3.0], [4.0]], [0.0, 2.0, 50.0, 6.0, 8.0]
    >>> loss, penalty = proxel.losses.Huber(0.1), proxel.penalties.L2(1e-4)
    >>> model = proxel.LinearRegressor(loss, penalty).fit(X, y)
    >>> model.predict([[5.0]]).round(1).tolist()
    [10.0]
    """

    def __init__(
        self,
        loss: Loss | str = "squared",
        penalty: penalties.Penalty | str | None = "l2",
        *,
        alpha: float | None = None,
        l1_ratio: float = 0.5,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = False,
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._is_log_link_loss()
        return tags

    def _has_log_link(self) -> bool:
        # A model file of version 1 may lack `link_`.
        return super()._has_log_link() if hasattr(self, "link_") else self._is_log_link_loss()

    def sole_problem(
        self, X: Matrix, y: Array, sample_weight: ArrayLike | None, offset: ArrayLike | None = None
    ) -> LinearProblem:
        """State the problem that ``fit`` would solve for one target, without solving it.

        Parameters
        ----------
        y : ndarray of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,) or None
            A nonnegative weight for each row, or None for equal weights.

        Returns
        -------
        LinearProblem
            The problem, as ``proxel.solve`` and ``proxel.compare`` take it.
        """
        X, y = self._check_data(X, y, y_numeric=True)
        weights = check_sample_weight(sample_weight, len(y))
        return self._problem(
            X, y, self._loss(), self._penalty(float(weights.sum())), weights, offset
        )

    def _loss(self) -> Loss:
        loss = self._named_loss(REGRESSION_LOSSES)
        if loss.needs_labels:
            raise ValueError(f"{loss!r} is a loss for classes: use LinearClassifier.")
        if isinstance(loss, losses.Cox):
            raise ValueError(
                f"{loss!r} is a loss for censored times: use CoxRegression(penalty=...), or "
                "CoxRegressionCV. They take any penalty."
            )
        return loss

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        return [self._penalty(total_weight)] * outputs


def _gives_probabilities(model: _AnyObjective) -> bool:
    return model.loss == "logistic" or isinstance(model.loss, losses.Logistic | losses.Multinomial)


class LinearClassifier(_AnyObjective, LogitModel):
    """A linear classifier with any loss and any penalty.

    Use it for a model that has no estimator of its own, such as a group-sparse logistic regression.
    The fit minimises the weighted mean of the loss, plus the penalty::

        mean(loss(y, X w + b + offset)) + penalty(w)

    With more than two classes the logistic loss becomes the multinomial one, and other binary
    losses set each class against the rest. Only the logistic and multinomial losses offer
    ``predict_proba``.

    Parameters
    ----------
    loss : str or loss object, default="logistic"
        An object from ``proxel.losses``, or one of ``"logistic"``, ``"squared_hinge"``, ``"hinge"``
        and ``"sigmoid"``. A binary loss gets the targets -1 and 1.

    Attributes
    ----------
    classes_
    coef_
    intercept_
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LinearRegressor : The same for numeric targets.

    Examples
    --------
    The multi-task penalty drops a feature for all classes at once.

    >>> import proxel
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = proxel.LinearClassifier(penalty="multitask", alpha=0.2).fit(X, y)
    >>> model.coef_.any(axis=0).tolist()
    [False, False, True, False]
    """

    def __init__(
        self,
        loss: Loss | str = "logistic",
        penalty: penalties.Penalty | str | None = "l2",
        *,
        alpha: float | None = None,
        l1_ratio: float = 0.5,
        positive: bool = False,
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

    def _objective_in_outline(self) -> tuple[Loss, penalties.Penalty | None]:
        return self._named_loss(CLASSIFICATION_LOSSES), self._penalty(1.0)

    def _problems(
        self, X: Matrix, labels: Array, weights: Array, class_weights: Array, offset: Array | None
    ) -> Iterator[LinearProblem]:
        loss, count = self._named_loss(CLASSIFICATION_LOSSES), len(class_weights)
        if isinstance(loss, losses.Logistic) and count > 2:
            loss = losses.Multinomial()
        weights = weights * class_weights[labels]
        penalty = self._penalty(float(weights.sum()))
        signs = np.where(labels == np.arange(count == 2, count)[:, None], 1.0, -1.0)
        if loss.couples_classes or (count > 2 and penalty.ties_outputs()):
            yield self._problem(
                X, labels if loss.couples_classes else signs.T, loss, penalty, weights, offset
            )
            return
        yield (first := self._problem(X, signs[0], loss, penalty, weights, offset))
        yield from (first.with_task(y, penalty) for y in signs[1:])

    def sole_problem(
        self, X: Matrix, y: Array, sample_weight: ArrayLike | None, offset: ArrayLike | None = None
    ) -> LinearProblem:
        """State the problem that ``fit`` would solve, without solving it.

        It raises a ``ValueError`` if the loss makes each class a problem of its own.

        Parameters
        ----------
        sample_weight : array-like of shape (n_samples,) or None
            A nonnegative weight for each row, or None for equal weights.

        Returns
        -------
        LinearProblem
            The problem, as ``proxel.solve`` and ``proxel.compare`` take it.
        """
        X, classes, labels, weights, factors = self._read_classes(X, y, sample_weight)
        known = self._check_offset(X, offset, classes)
        first, *others = itertools.islice(self._problems(X, labels, weights, factors, known), 2)
        if others:
            raise ValueError(
                f"The {self.loss} loss makes each class a problem of its own. Try the logistic one."
            )
        return first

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
        if len(self.classes_) == len(self.coef_) == 2:  # Only the margins' difference matters.
            self.coef_, self.intercept_ = np.diff(self.coef_, axis=0), np.diff(self.intercept_)
        return self._finish_fit()

    predict_proba = available_if(_gives_probabilities)(LogitModel.predict_proba)
    predict_log_proba = available_if(_gives_probabilities)(LogitModel.predict_log_proba)
