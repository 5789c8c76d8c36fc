"""Least squares without a penalty."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from proxel import penalties
from proxel.arrays import Array, Matrix, Seed
from proxel.core.solver import Solver
from proxel.engine.spectra import singular_values
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.linear.regressor import RegressionModel
from proxel.estimators.unfinished import unfinished
from proxel.losses.base import Loss
from proxel.matrices import HasGram
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import OutOfTime, deadline_in, time_limit


class LinearRegression(RegressionModel):
    """Ordinary least squares, as in scikit-learn's ``LinearRegression``.

    The fit minimises the weighted sum of ``(y - X w - b)^2``. It is exact where a factorisation is
    affordable, and if the columns are dependent it then gives the solution of least norm.

    Attributes
    ----------
    coef_
    intercept_
    rank_ : int
        The rank of the centred and weighted ``X``. It exists only if that is dense and in memory.
    singular_ : ndarray of shape (min(n_samples, n_features),)
        The singular values of the same matrix, after any standardising. They are computed after
        the coefficients. If ``max_time`` comes first, they and ``rank_`` are NaN.
    n_iter_
    result_
    n_features_in_
    feature_names_in_

    Examples
    --------
    >>> import proxel
    >>> model = proxel.LinearRegression().fit([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0])
    >>> round(float(model.coef_[0]), 6), round(float(model.intercept_), 6)
    (2.0, 1.0)
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        copy_X: bool = True,
        positive: bool = False,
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

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        return [penalties.L2(0.0, positive=self.positive)] * outputs

    def _problem(
        self,
        X: Matrix,
        y: Array,
        loss: Loss,
        penalty: penalties.Penalty | None,
        weights: Array,
        offset: ArrayLike | None = None,
    ) -> LinearProblem:
        problem = super()._problem(X, y, loss, penalty, weights, offset)
        for name in "rank_", "singular_":
            self.__dict__.pop(name, None)
        if isinstance(problem.design, HasGram) and not problem.design.is_sparse:
            self._unmeasured = problem.design, float(weights.sum())
        return problem

    def _measure_spectrum(self, design: HasGram, total_weight: float, deadline: float) -> None:
        self.singular_ = np.full(min(design.n, design.d), np.nan)
        self.rank_: float = math.nan
        try:
            with time_limit(deadline):
                self.singular_ = math.sqrt(total_weight) * singular_values(design)
        except OutOfTime:
            self.result_ = unfinished(self.result_, "rank_ and singular_ were known")
            return
        cutoff = max(design.n, design.d) * design.precision * self.singular_[0]
        self.rank_ = int(np.count_nonzero(self.singular_ > cutoff))

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit one model for each column of ``y``. ``X`` and ``y`` may be Dask collections.

        Returns
        -------
        self
        """
        deadline = deadline_in(self.max_time)
        try:
            self._fit(X, y, sample_weight)
        finally:  # The estimator must not hold on to the data.
            unmeasured = self.__dict__.pop("_unmeasured", None)
        if unmeasured:
            design, total_weight = unmeasured
            self._measure_spectrum(design, total_weight, deadline)
        self.n_iter_ = self.result_.nit
        if (y.ndim if hasattr(y, "ndim") else np.asarray(y).ndim) == 2:
            self.coef_ = np.atleast_2d(self.coef_)
        return self._finish_fit()
