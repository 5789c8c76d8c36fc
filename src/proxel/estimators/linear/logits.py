"""The probabilities and the summary of a linear classifier whose margins are log-odds."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax

from proxel import losses
from proxel.arrays import Array, Matrix
from proxel.estimators.base import two_sided
from proxel.estimators.linear.classifier import ClassifierModel
from proxel.estimators.linear.summarised import Summarised
from proxel.estimators.partitioned import lazy_on_dask
from proxel.losses.base import Loss


class LogitModel(ClassifierModel, Summarised):
    """It has one margin for two classes, and otherwise one for each."""

    _without_penalty = "pass penalty=None"

    def _family(self, y: ArrayLike, weights: Array, is_robust: bool) -> tuple[Loss, Array, Array]:
        if len(self.classes_) > 2:
            raise ValueError(f"summary takes two classes; the model has {len(self.classes_)}.")
        if self.class_weight is not None and not is_robust:
            raise ValueError(
                "Class weights are no counts of rows, so plain errors would be wrong. "
                "Pass robust=True."
            )
        labels = np.ravel(y)
        if labels.shape != weights.shape:
            raise ValueError(f"y must have a label for each of the {len(weights)} rows of X.")
        if len(unknown := np.flatnonzero(~np.isin(labels, self.classes_))):
            raise ValueError(f"y has a label that fit did not see, at index {unknown[0]}.")
        places = (labels == self.classes_[1]).astype(int)
        factors = self._class_weights(self.classes_, labels, np.bincount(places, weights, 2))
        loss = self._objective_in_outline()[0]
        if isinstance(loss, losses.Logistic | losses.Multinomial):
            loss = losses.Binomial()
        return loss, places.astype(float), weights * factors[places]

    @lazy_on_dask
    def predict_proba(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Estimate the probability of each class.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, with columns in the order of ``classes_``.
        """
        return softmax(two_sided(self._whole_margins(X, offset)), axis=1)

    @lazy_on_dask
    def predict_log_proba(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Estimate the logarithm of each class's probability, without underflow.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithms, with columns in the order of ``classes_``.
        """
        return log_softmax(two_sided(self._whole_margins(X, offset)), axis=1)
