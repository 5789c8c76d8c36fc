"""What a table of estimates needs of a model, as functions of its margins."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, gammaln, xlogy

from proxel import losses
from proxel.arrays import Array, Matrix
from proxel.inference.contrasts import gram
from proxel.losses.base import Loss
from proxel.losses.cox_base import check_events
from proxel.losses.cox_delayed import DelayedLikelihood
from proxel.losses.rows import RowLoss
from proxel.losses.tweedie import TweedieOfMean

_FIXED_DISPERSION = losses.Poisson, losses.NegativeBinomial, losses.Binomial
_FAMILIES = (*_FIXED_DISPERSION, losses.Squared, losses.Gamma, losses.Tweedie, TweedieOfMean)


class Likelihood(ABC):
    """Its margins leave out any offset.

    Attributes
    ----------
    ratio
        What the exponential of a coefficient is called, if it has a meaning.
    has_dispersion
        Whether that is estimated, and not known to be one.
    ignores_constant
        Whether it is the same after a shift of all margins.
    """

    weights: Array
    ratio: str | None = None
    has_dispersion = False
    ignores_constant = False

    @abstractmethod
    def deviance_and_slopes(self, margins: Array) -> tuple[float, Array]:
        """The deviance, and the derivatives of half of it."""

    @abstractmethod
    def information(self, X: Matrix, margins: Array) -> Array:
        """Fisher's, at a dispersion of one."""

    @abstractmethod
    def scores(self, X: Matrix, margins: Array) -> Matrix:
        """Each row's part of the gradient, up to its sign."""

    @abstractmethod
    def aic(self, margins: Array, rank: int) -> float: ...

    def visible_part(self, X: Matrix) -> Matrix:
        """The columns, less all that it ignores in a margin."""
        return X

    def pearson(self, margins: Array) -> float:
        """The sum of the squared Pearson residuals, if it `has_dispersion`."""
        raise NotImplementedError

    def cluster_factor(self, clusters: int, rows: int, rank: int) -> float:
        """The correction of a clustered covariance for a small sample."""
        return 1.0


class Family(Likelihood):
    """A generalised linear model. The weights are R's prior weights."""

    def __init__(self, loss: Loss, y: Array, weights: Array, offset: Array) -> None:
        if not (isinstance(loss, RowLoss) and type(loss) in _FAMILIES):
            raise ValueError(
                f"summary needs a likelihood, which {loss!r} is not. It takes the squared, "
                "logistic, binomial, Poisson, negative binomial, Gamma and Tweedie losses."
            )
        self._loss: RowLoss = loss
        self._y = loss.encode(y, weights / weights.sum())[0]
        self._offset = offset
        self.weights = weights
        self.has_dispersion = not isinstance(loss, _FIXED_DISPERSION)
        if loss.has_logit_link:
            self.ratio = "odds ratio"
        elif loss.has_log_link:
            self.ratio = "ratio of means" if self.has_dispersion else "rate ratio"

    def deviance_and_slopes(self, margins: Array) -> tuple[float, Array]:
        total = float(self.weights.sum())
        whole = (margins + self._offset)[:, None]
        mean, slopes = self._loss.mean_loss(self._y, self.weights / total, whole)
        return 2 * total * mean, self.weights * slopes[:, 0]

    def _means(self, margins: Array) -> Array:
        whole = margins + self._offset
        if self._loss.has_logit_link:
            return expit(whole)
        return np.exp(whole) if self._loss.has_log_link else whole

    def _expected_curvatures(self, margins: Array) -> Array:
        """A curvature is linear in the target, so its expectation is that at the mean."""
        whole = (margins + self._offset)[:, None]
        curvatures = self._loss.row_curvatures(self._means(margins), whole, np.zeros_like(whole))
        return self.weights * curvatures[:, 0]

    def information(self, X: Matrix, margins: Array) -> Array:
        return gram(X, self._expected_curvatures(margins))

    def scores(self, X: Matrix, margins: Array) -> Matrix:
        return sp.diags_array(self.deviance_and_slopes(margins)[1]) @ X

    def pearson(self, margins: Array) -> float:
        slopes = self.deviance_and_slopes(margins)[1]
        return float(slopes @ (slopes / self._expected_curvatures(margins)))

    def cluster_factor(self, clusters: int, rows: int, rank: int) -> float:
        """As the package `sandwich` has it for `lm` and for `glm`."""
        factor = clusters / (clusters - 1)
        return factor * (rows - 1) / (rows - rank) if self._loss.is_quadratic else factor

    def aic(self, margins: Array, rank: int) -> float:
        """As R's, which counts an estimated dispersion as a parameter."""
        deviance = self.deviance_and_slopes(margins)[0]
        return self._twice_negative_log_likelihood(deviance) + 2 * (rank + self.has_dispersion)

    def _twice_negative_log_likelihood(self, deviance: float) -> float:
        """The deviance over the dispersion, less twice the log-likelihood of a perfect fit."""
        y = self._y
        weights = self.weights
        match self._loss:
            case losses.Squared():
                variance = deviance / len(y)
                return float(len(y) * (np.log(2 * math.pi * variance) + 1) - np.log(weights).sum())
            case losses.Poisson():
                return deviance - 2 * float(weights @ _poisson_at_mean(y))
            case losses.Binomial():
                parts = _poisson_at_mean(weights * y) + _poisson_at_mean(weights * (1 - y))
                return deviance - 2 * float(np.sum(parts - _poisson_at_mean(weights)))
            case losses.NegativeBinomial(theta=theta):
                parts = _poisson_at_mean(y) + _poisson_at_mean(theta) - _poisson_at_mean(y + theta)
                return deviance - 2 * float(weights @ (parts + np.log(theta / (y + theta))))
            case losses.Gamma():
                shape = weights.sum() / np.float64(deviance)
                perfect = _poisson_at_mean(shape) + np.log(shape / y)
                return float(shape * deviance - 2 * weights @ perfect)
        return math.nan  # A Tweedie density has no closed form.


def _poisson_at_mean(counts: Array | float) -> Array:
    """The logarithm of the chance of each count, if it is the mean too."""
    return xlogy(counts, counts) - counts - gammaln(counts + 1)


class ProportionalHazards(Likelihood):
    """Cox's partial likelihood. Its deviance is minus twice its logarithm."""

    ratio = "hazard ratio"
    ignores_constant = True

    def __init__(self, rule: losses.Cox, table: Array, weights: Array, offset: Array) -> None:
        if table.shape[1] == 3:  # No time is negative, so these entries come before all.
            table = np.column_stack([table, np.full(len(table), -1.0)])
        check_events(table, weights)
        self._bound = DelayedLikelihood(rule, table, weights, offset, rule.ties == "efron")
        self.weights = weights

    def deviance_and_slopes(self, margins: Array) -> tuple[float, Array]:
        values, gradients = self._bound.values_and_gradients(margins[None])
        return 2 * (float(values[0]) + self._bound.dropped_constant), gradients[0]

    def visible_part(self, X: Matrix) -> Array:
        return self._bound.visible_part(X.toarray() if sp.issparse(X) else X, self.weights)

    def information(self, X: Matrix, margins: Array) -> Array:
        return self._bound.hessian_at(margins)(X.T) @ X

    def scores(self, X: Matrix, margins: Array) -> Array:
        return self._bound.score_residuals(X, margins)

    def aic(self, margins: Array, rank: int) -> float:
        return self.deviance_and_slopes(margins)[0] + 2 * rank
