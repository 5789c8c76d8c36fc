"""scikit-learn's generalised linear models: a Tweedie deviance with an l2 penalty."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from proxel import losses, penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_choice, check_number, check_per_row, check_sample_weight
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.linear.linked import LinkedModel
from proxel.losses.base import Loss
from proxel.losses.explained import explained_deviance
from proxel.losses.tweedie import TweedieOfMean


class _DevianceModel(LinkedModel):
    """A model of one target, whose variance is a power of its mean.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the l2 penalty, at least 0. With 0 there is no duality gap, and ``tol``
        bounds the scaled residual.
    y : array-like of shape (n_samples,)
        The target.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``.
    intercept_ : float
        The intercept ``b``, which is 0.0 without ``fit_intercept``.
    """

    alpha: float

    def __init__(
        self,
        *,
        alpha: float = 1.0,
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
        tags.target_tags.multi_output, tags.target_tags.positive_only = False, True
        return tags

    def _check_data(self, X: Matrix, y: ArrayLike, **options: object) -> tuple[Matrix, Array]:
        return super()._check_data(X, y, **options | {"multi_output": False})

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        if outputs > 1:
            raise ValueError(f"{type(self).__name__} takes one target; y has {outputs}.")
        return [penalties.L2(check_number("alpha", self.alpha))]

    def _measure(
        self,
        y: ArrayLike,
        predicted: Array,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None,
    ) -> float:
        loss, weights = self._loss(), check_sample_weight(sample_weight, len(predicted))
        y = check_per_row("y", y, len(predicted))
        means = np.ascontiguousarray(predicted, float).reshape(-1, 1)
        with np.errstate(divide="ignore"):
            margins = np.log(means) if loss.has_log_link else means
        known = None if offset is None else check_per_row("offset", offset, len(y))
        return explained_deviance(loss, y, weights / weights.sum(), margins, known)


class PoissonRegressor(_DevianceModel):
    """A model of counts or rates: Poisson regression with a log link and an l2 penalty.

    The fit minimises half the weighted mean of the deviance, plus the penalty, as scikit-learn's
    ``PoissonRegressor`` does::

        mean(deviance(y, exp(X w + b + offset))) / 2 + alpha / 2 * |w|^2

    The targets must be at least 0. For counts over unequal exposures, pass the logarithm of the
    exposure as ``offset`` to ``fit``, ``predict`` and ``score``.

    Attributes
    ----------
    coef_
    intercept_
    n_iter_
    link_
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    LinearRegressor : The same loss, or the negative binomial one, with any penalty.

    Examples
    --------
    The second group has three times as many events in a year.

    >>> import numpy as np
    >>> import proxel
    >>> X, events, years = [[0.0], [0.0], [1.0]], [1, 5, 12], [1.0, 2.0, 2.0]
    >>> model = proxel.PoissonRegressor(alpha=0).fit(X, events, offset=np.log(years))
    >>> model.predict([[0.0], [1.0]]).round(2).tolist()
    [2.0, 6.0]
    """

    def _loss(self) -> Loss:
        return losses.Poisson()


class GammaRegressor(_DevianceModel):
    """A model of positive amounts: Gamma regression with a log link and an l2 penalty.

    The fit minimises half the weighted mean of the deviance, plus the penalty, as scikit-learn's
    ``GammaRegressor`` does::

        mean(deviance(y, exp(X w + b + offset))) / 2 + alpha / 2 * |w|^2

    The targets must be above 0. Their units change only the intercept.

    Attributes
    ----------
    coef_
    intercept_
    n_iter_
    link_
    result_
    n_features_in_
    feature_names_in_

    See Also
    --------
    TweedieRegressor : For amounts that may be zero.

    Examples
    --------
    >>> import proxel
    >>> model = proxel.GammaRegressor(alpha=0).fit([[0.0], [1.0], [2.0]], [100.0, 200.0, 400.0])
    >>> model.predict([[3.0]]).round().tolist()
    [800.0]
    """

    def _loss(self) -> Loss:
        return losses.Gamma()


class TweedieRegressor(_DevianceModel):
    """A model whose variance is a power of its mean, with an l2 penalty.

    The fit minimises half the weighted mean of the Tweedie deviance, plus the penalty, as
    scikit-learn's ``TweedieRegressor`` does::

        mean(deviance(y, inverse_link(X w + b + offset))) / 2 + alpha / 2 * |w|^2

    A duality gap certifies the power 0 with the identity link, and the powers from 1 to 2 with the
    log link. Other models need not be convex. Their certificate is a residual, which shows only
    that the solution is stationary, and their ``result_.gap`` is None.

    Parameters
    ----------
    power : float, default=0.0
        0 is the normal distribution, 1 Poisson's, 2 the Gamma and 3 the inverse Gaussian. A power
        between 1 and 2 suits amounts that are often exactly zero. Targets must be at least 0 if
        the power is above 0, and above 0 if it is 2 or more.
    link : {"auto", "identity", "log"}, default="auto"
        Whether ``X w + b + offset`` is the mean or its logarithm. ``"auto"`` takes the identity
        for a power up to 0. Unless the power is 0, the identity needs an intercept, and a mean
        above 0 in every row.

    Attributes
    ----------
    coef_
    intercept_
    n_iter_
    link_
    result_
    n_features_in_
    feature_names_in_

    Examples
    --------
    >>> import proxel
    >>> X, claims = [[0.0], [0.0], [1.0], [1.0]], [0.0, 100.0, 0.0, 600.0]
    >>> model = proxel.TweedieRegressor(power=1.5, alpha=0).fit(X, claims)
    >>> model.predict([[0.0], [1.0]]).round().tolist()
    [50.0, 300.0]
    """

    power: float
    link: str

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        link: str = "auto",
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
        is_normal = isinstance(self.power, Real) and self.power == 0 and self.link != "log"
        tags.target_tags.positive_only = not is_normal
        return tags

    def _loss(self) -> Loss:
        check_choice("link", self.link, ["auto", "identity", "log"])
        loss = losses.Tweedie(self.power)
        if self.link == "log" or (self.link == "auto" and loss.power > 0):
            return {1.0: losses.Poisson(), 2.0: losses.Gamma()}.get(loss.power, loss)
        if loss.power == 0:
            return losses.Squared()
        if not self.fit_intercept:
            raise ValueError(
                f"The identity link with the power {loss.power:g} needs fit_intercept=True, to "
                'start from means above 0. Or use link="log".'
            )
        return TweedieOfMean(loss)
