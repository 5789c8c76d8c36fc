"""What the Cox estimators share: reading the data, and all that follows from the coefficients."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix
from proxel.checks import check_choice, check_number, check_per_row, check_sample_weight
from proxel.estimators.cv.folds import Rows
from proxel.estimators.labels import number_labels
from proxel.estimators.linear.general import PENALTIES
from proxel.estimators.linear.summarised import SummaryOptions
from proxel.estimators.partitioned import is_dask
from proxel.estimators.survival.strata import find_strata
from proxel.losses import Cox
from proxel.losses.survival_times import read_times
from proxel.penalties import Penalty
from proxel.problems.linear import LinearProblem
from proxel.survival.concordance import concordance
from proxel.survival.curves import Baseline, StepFunction

if TYPE_CHECKING:
    from proxel.inference.summary import Summary

Curves = StepFunction | dict[object, StepFunction]


class CoxModel(SummaryOptions):
    """Proportional hazards under any penalty.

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
    entry : array-like of shape (n_samples,), optional
        The time after which each row is at risk, which must be before its time in ``y``. For a
        covariate that changes, give a subject one row for each interval ``(entry, time]``.
    offset : array-like of shape (n_samples,), optional
        A known term of each row's margin.
    return_array : bool, default=False
        Whether to return the curves' values at ``unique_times_`` instead of functions.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``. For a column of numbers, ``exp(w)`` is the hazard ratio of one unit.
        A factor has one for each level, and only their differences have a meaning: ``summary``
        gives the hazard ratios against a base level.
    intercept_ : float
        Always 0.0, since the baseline hazard takes its place.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times seen in ``fit``, in rising order. Of those that differ only by rounding,
        it has the least.
    strata_ : list or None
        The sorted labels of the strata, if ``fit`` was given any.
    cum_baseline_hazard_ : StepFunction or dict
        The cumulative hazard of a row of zeros, by the fit's rule for ties. With strata it is a
        dictionary from each label to its function.
    baseline_survival_ : StepFunction or dict
        The survival curve of such a row, in the same form.
    """

    ties: str
    l1_ratio: float
    penalty: Penalty | str | None = None  # Earlier pickles lack it.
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
        entry: ArrayLike | None,
    ) -> Rows:
        """Its `y` has the columns time, event, stratum and any entry."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        self.__dict__.pop("_baseline", None)
        if is_dask(X):
            self._check_data(X, y)  # It refuses, before the rows are counted.
        stand_in = np.zeros(np.shape(X)[:1] if hasattr(X, "shape") else len(np.asarray(X)))
        X, _ = self._check_data(X, stand_in)  # scikit-learn cannot check a structured array.
        rows, self.strata_ = _checked_rows(X, y, strata, sample_weight, offset, entry)
        return rows

    def _penalty(self, alpha: float) -> Penalty:
        """An object keeps its own strength."""
        if isinstance(self.penalty, Penalty):
            return self.penalty
        check_choice("penalty", self.penalty, [*PENALTIES, None])
        ratio = check_number("l1_ratio", self.l1_ratio, at_most=1)
        return PENALTIES[self.penalty or "elasticnet"](alpha, ratio)

    def _cox_problem(self, rows: Rows, penalty: Penalty) -> LinearProblem:
        return self._problem_on(rows.X, rows.y, Cox(self.ties), penalty, rows.weights, rows.offset)

    def _publish_fit(self, rows: Rows, x: Array) -> None:
        """Set the coefficients, and the baseline hazard that goes with them."""
        self.coef_ = x.copy()
        self.intercept_ = 0.0
        margins = rows.X @ self.coef_ + (0.0 if rows.offset is None else rows.offset)
        self.unique_times_ = np.unique(rows.y[rows.weights > 0, 0])
        self._baseline = tuple(Baseline.of(Cox(self.ties), rows.y, rows.weights, margins))

    def summary(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        level: float = 0.95,
        robust: bool = False,
        clusters: ArrayLike | None = None,
    ) -> "Summary":
        """Give the hazard ratios of an unpenalised fit, with errors, intervals and p-values.

        Pass the data that ``fit`` had. A factor is shown against its first level. The figures are
        those of R's ``coxph``.

        Returns
        -------
        Summary
            A row for each column or level. It prints as a table.

        Raises
        ------
        ValueError
            If the model has a penalty, has no certificate, or was fitted to other data.
        """
        from proxel.inference.likelihoods import ProportionalHazards

        matrix = self._check_summarisable(X)
        if (strata is None) != (self.strata_ is None):
            raise ValueError("summary needs strata if fit had them, and only then.")
        known = self._offset_of(X, offset, matrix.shape[0])
        rows, _ = _checked_rows(matrix, y, strata, sample_weight, known, entry)
        offsets = np.zeros(len(rows.y)) if known is None else known

        def likelihood_on(kept: Array) -> ProportionalHazards:
            loss = Cox(self.ties)
            return ProportionalHazards(loss, rows.y[kept], rows.weights[kept], offsets[kept])

        return self._summarise(matrix, rows.weights, likelihood_on, level, robust, clusters)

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
        entry: ArrayLike | None = None,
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
        table = read_times(y, len(risks), entry)
        if strata is not None:
            table[:, 2] = number_labels("strata", strata, len(risks))[1]
        return concordance(table, risks, check_sample_weight(sample_weight, len(risks)))

    def _curves(
        self,
        X: Matrix,
        strata: ArrayLike | None,
        offset: ArrayLike | None,
        as_array: bool,
        as_survival: bool,
    ) -> Array:
        check_is_fitted(
            self, "_baseline", msg="%(name)s has no baseline hazard until fit has ended."
        )
        margins = self.predict(X, offset)
        places = find_strata(strata, len(margins), self.strata_)
        baseline = Baseline(*self._baseline)
        if not as_array:
            return baseline.curves(self.unique_times_, margins, places, as_survival)
        hazards = baseline.hazards(self.unique_times_, margins, places)
        return np.exp(-hazards) if as_survival else hazards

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
        return self._curves(X, strata, offset, return_array, as_survival=True)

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
        return self._curves(X, strata, offset, return_array, as_survival=False)

    def _baseline_curves(self, *, as_survival: bool) -> Curves:
        check_is_fitted(self, "_baseline")
        each = np.arange(len(self.strata_ or [None]))
        curves = Baseline(*self._baseline).curves(self.unique_times_, 0.0 * each, each, as_survival)
        return curves[0] if self.strata_ is None else dict(zip(self.strata_, curves, strict=True))

    @property
    def cum_baseline_hazard_(self) -> Curves:
        return self._baseline_curves(as_survival=False)

    @property
    def baseline_survival_(self) -> Curves:
        return self._baseline_curves(as_survival=True)


def _checked_rows(
    X: Matrix,
    y: ArrayLike,
    strata: ArrayLike | None,
    sample_weight: ArrayLike | None,
    offset: ArrayLike | None,
    entry: ArrayLike | None,
) -> tuple[Rows, list[object] | None]:
    """The rows for a checked `X`, and the labels of any strata."""
    count = X.shape[0]
    table = read_times(y, count, entry)
    labels = None
    if strata is not None:
        labels, table[:, 2] = number_labels("strata", strata, count)
    known = None if offset is None else check_per_row("offset", offset, count)
    return Rows(X, table, check_sample_weight(sample_weight, count), known), labels
