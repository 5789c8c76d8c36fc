"""What the regressors share that take an offset, and whose loss may have a link."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.metrics import r2_score

from proxel.arrays import Array, Matrix
from proxel.estimators.linear.regressor import RegressionModel
from proxel.estimators.partitioned import lazy_on_dask, scores_on_dask


class LinkedModel(RegressionModel):
    """A model that predicts its margin `X w + b + offset`, or the mean that its link gives that.

    Parameters
    ----------
    offset : array-like of shape (n_samples,), optional
        A known term of each row's margin, such as the logarithm of an exposure. By default it is
        zero.

    Attributes
    ----------
    link_ : str
        ``"log"`` if a margin is the logarithm of the prediction, ``"logit"`` if it is the log-odds,
        and otherwise ``"identity"``.
    """

    def _has_log_link(self) -> bool:
        return self.link_ == "log"

    def _set_link(self) -> None:
        loss = self._loss()
        self.link_ = "log" if loss.has_log_link else "identity"
        if loss.has_logit_link:
            self.link_ = "logit"

    def _measure(
        self,
        y: ArrayLike,
        predicted: Array,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None,
    ) -> float:
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. ``X``, ``y`` and the offset may be Dask collections.

        Returns
        -------
        self
        """
        results = self._fit(X, y, sample_weight, offset)
        self.n_iter_: int | Array = max(result.nit for result in results)
        self._set_link()
        return self._finish_fit()

    @lazy_on_dask
    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Predict the targets.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The margins ``X @ coef_.T + intercept_ + offset``. With a log link, as in a Poisson or
            Gamma model, it is their exponential, the mean. With the binomial loss it is the share.
        """
        margins = super().predict(X)
        if (known := self._offset_of(X, offset, len(margins))) is not None:
            margins = (margins.T + known).T
        if getattr(self, "link_", None) == "logit":
            return expit(margins)
        return np.exp(margins) if self._has_log_link() else margins

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Measure how well ``predict(X, offset)`` matches ``y``.

        Returns
        -------
        float
            R², or for the Poisson, Gamma and Tweedie estimators D², the share of the deviance that
            is explained. It is 1 for a perfect fit, and 0 for predicting the mean of ``y``.
            With an ``offset``, D² is 0 for the best constant plus that offset, so it measures what
            the features add. R² always compares with the mean.
        """
        return self._score(X, y, sample_weight, offset=offset)

    @scores_on_dask
    def _score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None, offset: ArrayLike | None
    ) -> float:
        return self._measure(y, self.predict(X, offset), sample_weight, offset)
