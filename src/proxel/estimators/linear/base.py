"""What the linear estimators share: input handling, solving, and predicting margins."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike
from sklearn.utils.validation import check_is_fitted

from proxel.api.many import solve_each
from proxel.arrays import Array, Matrix, Values
from proxel.checks import check_finite, check_flag
from proxel.core.driver import Controls
from proxel.core.result import Result
from proxel.estimators.base import FLOATS, Estimator
from proxel.estimators.partitioned import is_dask, is_partitioned
from proxel.losses.base import Loss
from proxel.penalties import ElasticNet, Penalty
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until


class LinearModel(Estimator):
    """A model `X @ coef_.T + intercept_`, fitted as one or several `LinearProblem`s.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether to fit an intercept ``b``. It is never penalised.
    positive : bool, default=False
        Whether the coefficients must be nonnegative. The intercept stays free.
    precompute : bool, str or array-like, default=False
        Has no effect, since the solver decides whether to form a Gram matrix.
    copy_X : bool, default=True
        Has no effect, since ``X`` is never changed.
    selection : {"cyclic", "random"}, default="cyclic"
        Has no effect, since the solver chooses the order of the coordinates.
    """

    fit_intercept: bool
    warm_start: bool
    coef_: Matrix
    intercept_: Values
    _aliases = "cholesky", "liblinear", "lsqr", "newton-cg", "newton-cholesky", "sparse_cg", "svd"

    def _check_data(self, X: Matrix, y: ArrayLike, **options: object) -> tuple[Matrix, Array]:
        """Convert the input. The problem finds NaN in `X`, in a sweep that it makes anyway."""
        if is_dask(X):
            raise ValueError(f"{type(self).__name__} cannot run distributed. Compute X first.")
        if _is_plain(
            X, y, bool(options.get("multi_output"))
        ):  # scikit-learn's checks would take longer than a small fit.
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            return X, check_finite("y", np.asarray(y))
        return self._validate(X, y, ensure_all_finite=False, **options)

    def _problem(
        self,
        X: Matrix,
        y: Array,
        loss: Loss,
        penalty: Penalty | None,
        weights: Array,
        offset: ArrayLike | None = None,
    ) -> LinearProblem:
        if is_partitioned(X):
            from proxel.distributed.problem import DistributedProblem

            if offset is not None:
                raise ValueError("An offset cannot run distributed.")
            return DistributedProblem(X, y, loss, penalty, weights, self.fit_intercept, self.n_jobs)
        options: dict[str, Any] = dict(sample_weight=weights, offset=offset, n_jobs=self.n_jobs)
        return LinearProblem(X, y, loss, penalty, fit_intercept=self.fit_intercept, **options)

    def _earlier_fit(self, outputs: int, n_features: int) -> Array | None:
        """With `warm_start`, the last fit as one column per output, if its shape still fits."""
        if not check_flag("warm_start", self.warm_start) or not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(densified(self.coef_))
        if coef.shape != (outputs, n_features):
            return None
        intercept = np.broadcast_to(getattr(self, "intercept_", 0.0), outputs)
        return np.vstack([coef.T, intercept]) if self.fit_intercept else coef.T

    def _controls(self, deadline: float) -> Controls:
        return Controls(
            tol=self.tol,
            max_iter=self.max_iter,
            max_time=time_until(deadline),
            callback=self.callback,
            verbose=self.verbose,
        )

    def _first_guess(self, problem: LinearProblem, deadline: float) -> Array | None:
        """Where to start without an earlier fit. None is the model without coefficients."""
        return None

    def _solve(
        self, problems: Iterable[LinearProblem], most: int, earlier: Array | None, deadline: float
    ) -> list[Result]:
        """Solve up to `most` problems by one deadline. `earlier` has a column for each output."""

        def with_starts() -> Iterator[tuple[LinearProblem, Array | None]]:
            for output, problem in enumerate(problems):
                x0 = (
                    earlier[:, output]
                    if earlier is not None and len(problem.shape) == 1
                    else earlier
                )
                fits = x0 is not None and x0.shape == problem.shape
                yield problem, x0 if fits else self._first_guess(problem, deadline)

        options = self._solver(), self._controls(deadline), self.random_state, self.n_jobs
        return solve_each(with_starts(), most, *options)

    def _read_solution(self, dtype: DTypeLike) -> tuple[Array, Array]:
        """One row of coefficients and one intercept per output."""
        x = self.result_.x.reshape(len(self.result_.x), -1).astype(dtype)
        if self.fit_intercept:
            return np.ascontiguousarray(x[:-1].T), x[-1]
        return np.ascontiguousarray(x.T), np.zeros(x.shape[1], dtype)

    def _margins(self, X: Matrix) -> Array:
        check_is_fitted(self, "coef_")
        return densified(self._validate(X, reset=False) @ self.coef_.T) + self.intercept_


def densified(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def elastic_net(alpha: float, l1_ratio: float, positive: bool = False) -> ElasticNet:
    """The penalty of strength `alpha`, of which the l1 term has the share `l1_ratio`."""
    return ElasticNet(alpha * l1_ratio, alpha * (1 - l1_ratio), positive=positive)


def duality_gap(result: Result) -> float:
    """The gap of a least-squares fit, which has one even where it is not the certificate."""
    return result.details.get("gap", result.fun) if result.gap is None else result.gap


def _is_plain(X: object, y: object, is_multi_output: bool) -> bool:
    """Whether the input is a matrix of floats and targets of numbers, as they are needed."""
    if type(X) is not np.ndarray or type(y) is not np.ndarray:
        return False
    is_numeric = X.dtype in FLOATS and y.dtype.kind in "fiub"
    is_shaped = X.ndim == 2 and 0 < y.ndim <= 1 + is_multi_output and len(y) == len(X)
    return is_numeric and is_shaped and X.size > 0 and y.size > 0


def combine(results: Sequence[Result]) -> Result:
    """The result of the sum of independent problems, with the status and history of the worst."""
    if len(results) == 1:
        return results[0]
    output = max(range(len(results)), key=lambda k: (not results[k].success, results[k].nit))
    worst, gaps = results[output], [result.gap for result in results if result.gap is not None]
    return dataclasses.replace(
        worst,
        x=np.column_stack([result.x for result in results]),
        fun=sum(result.fun for result in results),
        message=f"Output {output}: {worst.message}",
        nfev=sum(result.nfev for result in results),
        njev=sum(result.njev for result in results),
        passes=sum(result.passes for result in results),
        gap=sum(gaps) if len(gaps) == len(results) else None,
        residual=float(np.linalg.norm([result.residual for result in results])),
    )
