"""What the Cox estimators share: reading the data, and all that follows from the coefficients."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix
from proxel.checks import check_number, check_per_row, check_sample_weight
from proxel.estimators.cv.folds import Rows
from proxel.estimators.linear.base import LinearModel, elastic_net
from proxel.estimators.partitioned import is_dask
from proxel.estimators.survival.strata import find_strata, number_strata
from proxel.losses import Cox
from proxel.losses.survival_times import read_times
from proxel.problems.linear import LinearProblem
from proxel.survival.concordance import concordance
from proxel.survival.curves import Baseline, StepFunction, step_functions

Curves = StepFunction | dict[object, StepFunction]


class CoxModel(LinearModel):
    """Proportional hazards under an elastic net.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at the same time. Efron's is the more accurate, and is R's default.
        Breslow's is that of glmnet and scikit-survival.
    y : array-like or data frame of shape (n_samples, 2), or structured array
        The time, and then 1 or True if the event was seen and 0 or False if the time is censored.
        scikit-survival's structured array, with a boolean field and a time, is accepted too.
        Times that differ only by rounding are tied, as in R.
    strata : array-like of shape (n_samples,) or (n_samples, n_columns), optional
        A label for each row. Each stratum has its own baseline hazard, and its rows are compared
        only with each other. With several columns, each combination is a stratum. Pass it by name:
        by position it gives a warning, since other estimators take weights in that place.
    offset : array-like of shape (n_samples,), optional
        A known term of each row's margin.
    return_array : bool, default=False
        Whether to return the curves' values at ``unique_times_`` instead of functions.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``. Their exponentials are the hazard ratios.
    intercept_ : float
        Always 0.0, since the baseline hazard takes its place.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times seen in ``fit``, in rising order. Of those that differ only by rounding,
        it has the least.
    strata_ : list or None
        The sorted labels of the strata, if ``fit`` was given any.
    cum_baseline_hazard_ : StepFunction or dict
        Breslow's estimate of the cumulative hazard of a row of zeros. With strata it is a
        dictionary from each label to its function.
    baseline_survival_ : StepFunction or dict
        The survival curve of such a row, in the same form.
    """

    ties: str
    l1_ratio: float
    fit_intercept = False
    _needs_memory = "its loss compares each row with all that outlive it"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _read_rows(
        self,
        X: Matrix,
        y: ArrayLike,
        strata: ArrayLike | None,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None,
    ) -> Rows:
        """Its `y` has the columns time, event and stratum."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        self.__dict__.pop("_baseline", None)
        if is_dask(X):
            self._check_data(X, y)  # It refuses, before the rows are counted.
        stand_in = np.zeros(np.shape(X)[:1] if hasattr(X, "shape") else len(np.asarray(X)))
        X, _ = self._check_data(X, stand_in)  # scikit-learn cannot check a structured array.
        table, self.strata_ = read_times(y, n := X.shape[0]), None
        if strata is not None:
            self.strata_, table[:, 2] = number_strata(strata, n)
        known = None if offset is None else check_per_row("offset", offset, n)
        return Rows(X, table, check_sample_weight(sample_weight, n), known)

    def _cox_problem(self, rows: Rows, alpha: float) -> LinearProblem:
        penalty = elastic_net(alpha, check_number("l1_ratio", self.l1_ratio, at_most=1))
        return self._problem_on(rows.X, rows.y, Cox(self.ties), penalty, rows.weights, rows.offset)

    def _publish_fit(self, rows: Rows) -> None:
        """Set the coefficients from `result_`, and the baseline hazard that goes with them."""
        self.coef_, self.intercept_ = self.result_.x.copy(), 0.0
        margins = rows.X @ self.coef_ + (0.0 if rows.offset is None else rows.offset)
        self.unique_times_ = np.unique(rows.y[rows.weights > 0, 0])
        self._baseline = tuple(Baseline.of(rows.y, rows.weights, margins))

    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Predict the risk as the margin ``X @ coef_ + offset``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The logarithms of the hazard ratios. A larger one means an earlier event.
        """
        margins = self._margins(X)
        known = self._offset_of(X, offset, len(margins))
        return margins if known is None else margins + known

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Give Harrell's concordance: how often the first of two rows to fail has the higher risk.

        A pair counts if one row has an event that the other is known to outlive. It weighs the
        product of their weights, and equal risks count as a half.

        Returns
        -------
        float
            1 for a perfect order, and 0.5 for a random one.
        """
        risks = self.predict(X, offset)
        table = read_times(y, len(risks))
        if strata is not None:
            table[:, 2] = number_strata(strata, len(risks))[1]
        return concordance(table, risks, check_sample_weight(sample_weight, len(risks)))

    def _hazards(self, X: Matrix, strata: ArrayLike | None, offset: ArrayLike | None) -> Array:
        check_is_fitted(
            self, "_baseline", msg="%(name)s has no baseline hazard until fit has ended."
        )
        margins = self.predict(X, offset)
        places = find_strata(strata, len(margins), self.strata_)
        return Baseline(*self._baseline).hazards(self.unique_times_, margins, places)

    def predict_survival_function(
        self,
        X: Matrix,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Predict each row's probability of having had no event, as a function of time.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            A `StepFunction` for each row, or with ``return_array`` its values.
        """
        values = np.exp(-self._hazards(X, strata, offset))
        return values if return_array else step_functions(self.unique_times_, values, 1.0)

    def predict_cumulative_hazard_function(
        self,
        X: Matrix,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Predict each row's cumulative hazard, which is minus the logarithm of its survival.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            A `StepFunction` for each row, or with ``return_array`` its values.
        """
        values = self._hazards(X, strata, offset)
        return values if return_array else step_functions(self.unique_times_, values, 0.0)

    def _baseline_curves(self, *, as_survival: bool) -> Curves:
        check_is_fitted(self, "_baseline")
        each = np.arange(len(self.strata_ or [None]))
        values = Baseline(*self._baseline).hazards(self.unique_times_, 0.0 * each, each)
        values = np.exp(-values) if as_survival else values
        curves = step_functions(self.unique_times_, values, float(as_survival))
        return curves[0] if self.strata_ is None else dict(zip(self.strata_, curves, strict=True))

    @property
    def cum_baseline_hazard_(self) -> Curves:
        return self._baseline_curves(as_survival=False)

    @property
    def baseline_survival_(self) -> Curves:
        return self._baseline_curves(as_survival=True)
