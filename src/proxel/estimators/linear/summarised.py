"""`summary`, for the linear estimators whose loss may be a likelihood."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix
from proxel.checks import check_flag, check_number, check_per_row, check_sample_weight
from proxel.estimators.labels import number_labels
from proxel.estimators.linear.base import LinearModel, densified
from proxel.estimators.partitioned import is_dask
from proxel.frames.features import Encoded, numeric_features
from proxel.losses.base import Loss
from proxel.penalties.base import Penalty, Variable
from proxel.problems.linear import variable_of

if TYPE_CHECKING:  # A fit need not import these.
    from proxel.inference.likelihoods import Likelihood
    from proxel.inference.summary import Summary

_PENALISED = (
    "A penalty shrinks the estimates and may have chosen the columns, so intervals and p-values "
    "from this model would be wrong. Fit without one: {advice}. If a penalty is to choose the "
    "columns, let it do so on other rows."
)
_SINGLE_PRECISION = 1e-6  # Coefficients in float32 miss the optimum by about this share.


def _has_effect(penalty: Penalty, variable: Variable) -> bool:
    """A bound closes an end, and any strength shows in the value at unequal coefficients."""
    form = penalty.form_for(variable)
    if form is None or not np.all(np.logical_and(*form.open_ends())):
        return True
    return form.value(np.arange(1.0, variable.size + 1)) != 0


class SummaryOptions(LinearModel):
    """What all summaries share.

    Parameters
    ----------
    level : float, default=0.95
        The confidence of the intervals.
    robust : bool, default=False
        Whether to give sandwich errors, which hold even if the model's variance is wrong.
    clusters : array-like of shape (n_samples,), optional
        A label for each row. Rows with one label may then depend on each other.
    """

    _without_penalty = "pass alpha=0"

    def _check_summarisable(self, X: Matrix) -> Matrix:
        """Returns the matrix of `X`."""
        check_is_fitted(self, "coef_")
        if hasattr(self, "cv") or hasattr(self, "alphas"):
            advice = "use the estimator that has no CV in its name"
            raise ValueError(_PENALISED.format(advice=advice))
        penalty = self._objective_in_outline()[1]
        variable = variable_of((self.coef_.shape[-1], 1), self._features())
        if penalty and _has_effect(penalty, variable):
            advice = f"{self._without_penalty}, and no bounds or positive=True"
            raise ValueError(_PENALISED.format(advice=advice))
        if not self.result_.success:
            raise ValueError(f"The fit has no certificate, so no summary. {self.result_.message}")
        if is_dask(X):
            raise ValueError("summary needs all rows in memory. Compute X first.")
        matrix = X.matrix if isinstance(X, Encoded) else self._new_rows(X)
        return matrix.tocsr() if sp.issparse(matrix) else matrix

    def _summarise(
        self,
        X: Matrix,
        weights: Array,
        likelihood_on: Callable[[Array], "Likelihood"],
        level: float,
        robust: bool,
        clusters: ArrayLike | None,
    ) -> "Summary":
        """`likelihood_on` takes the rows that have a weight."""
        from proxel.inference.wald import Fitted, summarise

        if not 0 < check_number("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
        check_flag("robust", robust)
        rows = np.flatnonzero(weights)
        numbers = None
        if clusters is not None:
            numbers = number_labels("clusters", clusters, len(weights))[1]
            numbers = np.unique(numbers[rows], return_inverse=True)[1]
        X = X[rows]
        margins = X @ densified(self.coef_).ravel().astype(float) + np.sum(self.intercept_)
        tol = max(self.tol, _SINGLE_PRECISION)
        features = self._features() or numeric_features(self._column_names(np.arange(X.shape[1])))
        fitted = Fitted(X, features, margins, self.fit_intercept, tol)
        with np.errstate(all="ignore"):
            return summarise(fitted, likelihood_on(rows), level, robust, numbers)


class Summarised(SummaryOptions):
    """A model whose loss is a sum over the rows."""

    def _family(self, y: ArrayLike, weights: Array, is_robust: bool) -> tuple[Loss, Array, Array]:
        """The loss, with its targets and weights."""
        if np.ndim(self.coef_) == 2 and self.coef_.shape[0] > 1:
            raise ValueError("summary takes a model of one target. Fit each by itself.")
        targets = np.ravel(y) if np.shape(y)[1:] == (1,) else y
        return self._objective_in_outline()[0], check_per_row("y", targets, len(weights)), weights

    def summary(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        level: float = 0.95,
        robust: bool = False,
        clusters: ArrayLike | None = None,
    ) -> "Summary":
        """Give the estimates of an unpenalised fit, with standard errors, intervals and p-values.

        Pass the data that ``fit`` had. A factor is shown against its first level. The figures are
        those of R's ``lm`` and ``glm``, whose prior weights ``sample_weight`` stands for.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The targets.
        offset : array-like of shape (n_samples,), optional
            A known term of each row's margin.

        Returns
        -------
        Summary
            A row for the intercept and for each column or level. It prints as a table.

        Raises
        ------
        ValueError
            If the model has a penalty, has no certificate, or was fitted to other data.
        """
        from proxel.inference.likelihoods import Family

        matrix = self._check_summarisable(X)
        count = matrix.shape[0]
        is_robust = robust or clusters is not None
        loss, targets, weights = self._family(
            y, check_sample_weight(sample_weight, count), is_robust
        )
        known = self._offset_of(X, offset, count)
        offsets = np.zeros(count) if known is None else known

        def likelihood_on(rows: Array) -> Family:
            return Family(loss, targets[rows], weights[rows], offsets[rows])

        return self._summarise(matrix, weights, likelihood_on, level, robust, clusters)
