"""What the linear estimators share: input handling, solving, and predicting margins."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike
from sklearn.utils.validation import check_array, check_is_fitted

from proxel.api.many import solve_each
from proxel.arrays import Array, Matrix, Values
from proxel.checks import check_finite, check_flag, check_per_row
from proxel.core.driver import Controls
from proxel.core.result import Result
from proxel.estimators.base import FLOATS, Estimator
from proxel.estimators.partitioned import is_dask, is_partitioned, read_partitions
from proxel.frames.features import Encoded, Encoding, Feature, column_names, numeric_features
from proxel.frames.reading import (
    check_named_numbers,
    encode_frame,
    frame_names,
    is_frame,
    learn_frame,
    needs_encoding,
)
from proxel.frames.roles import OFFSET_ROLES, total_offset
from proxel.frames.tables import Coefficients
from proxel.losses import Squared
from proxel.losses.base import Loss
from proxel.matrices import check_matrix
from proxel.matrices.compact import float_blocks, is_compact
from proxel.penalties import ElasticNet, Penalty
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until
from proxel.runtime.memory import explaining_memory

_MOST_LISTED = 2**20


class LinearModel(Estimator):
    """A model `X @ coef_.T + intercept_`, fitted as one or several `LinearProblem`s.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether to fit an intercept ``b``. It is never penalised.
    standardize : bool, default=False
        Whether the penalty acts as if each column had a standard deviation of 1, so that the units
        of the columns do not matter. ``coef_`` stays in the units of ``X``, which is not copied.
    X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        The data, with one sample in each row. It is never changed. A text or categorical column of
        a frame gets a coefficient for each category.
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
    standardize = False  # Earlier pickles lack it.
    warm_start: bool
    coef_: Matrix
    intercept_: Values
    _needs_memory: ClassVar[str] = "it needs all rows in memory"
    _aliases: ClassVar[tuple[str, ...]] = (
        "cholesky",
        "liblinear",
        "lsqr",
        "newton-cg",
        "newton-cholesky",
        "sparse_cg",
        "svd",
    )

    def _check_data(self, X: Matrix, y: ArrayLike, **options: object) -> tuple[Matrix, Array]:
        """Convert the input. The problem finds NaN in `X`, in a sweep that it makes anyway."""
        if is_dask(X):
            raise ValueError(
                f"{type(self).__name__} cannot run distributed: {self._needs_memory}. "
                "Compute X first."
            )
        for name in "feature_names_in_", "encoding_":
            self.__dict__.pop(name, None)
        # scikit-learn's checks would take longer than a small fit.
        if _is_plain(X, y, bool(options.get("multi_output"))):
            self.n_features_in_ = X.shape[1]
            return X, check_finite("y", np.asarray(y))
        names, features = frame_names(X) if is_frame(X) else None, None
        if isinstance(X, Encoded):
            X, features = X
            names = [each["name"] for each in features or []]
        elif needs_encoding(X):
            X, features = learn_frame(X)
        dtype = None if is_compact(X) else FLOATS
        with explaining_memory("A copy of X in float64"):
            X, checked = self._validate(X, y, dtype=dtype, ensure_all_finite=False, **options)
        if names is not None and features is not None:
            self.encoding_ = Encoding(target=None, features=features, first_index=-1, means=None)
            self.n_features_in_ = len(names)
            if all(isinstance(name, str) for name in names):
                self.feature_names_in_ = np.array(names, object)
        elif names is not None:
            check_named_numbers(names, X)
        return X, checked

    def _read_partitions(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None = None,
    ) -> Any:
        """What cannot run is refused before the workers are asked for anything."""
        from proxel.distributed.problem import refuse_loss, refuse_penalty

        loss, penalty = self._objective_in_outline()
        refuse_loss(loss)
        refuse_penalty(penalty)
        return read_partitions(self, X, y, sample_weight, offset)

    def _objective_in_outline(self) -> tuple[Loss, Penalty | None]:
        """A loss and a penalty that can run distributed only if this estimator's can."""
        return Squared(), None

    def _features(self) -> list[Feature] | None:
        """The named columns seen in `fit`."""
        if hasattr(self, "encoding_"):
            return self.encoding_["features"]
        names = getattr(self, "feature_names_in_", None)
        return None if names is None else numeric_features(names)

    def _problem(
        self,
        X: Matrix,
        y: Array,
        loss: Loss,
        penalty: Penalty | None,
        weights: Array,
        offset: ArrayLike | None = None,
    ) -> LinearProblem:
        """The problem on all rows, whose columns' spreads rank the coefficients."""
        problem = self._problem_on(X, y, loss, penalty, weights, offset)
        self._spreads = problem.spreads
        return problem

    def _problem_on(
        self,
        X: Matrix,
        y: Array,
        loss: Loss,
        penalty: Penalty | None,
        weights: Array,
        offset: ArrayLike | None = None,
    ) -> LinearProblem:
        if is_partitioned(X):  # It holds any offset.
            from proxel.distributed.problem import DistributedProblem

            return DistributedProblem(
                X,
                y,
                loss,
                penalty,
                weights,
                features=self._features(),
                fit_intercept=self.fit_intercept,
                standardize=check_flag("standardize", self.standardize),
                n_jobs=self.n_jobs,
            )
        return LinearProblem(
            Encoded(X, self._features()),
            y,
            loss,
            penalty,
            fit_intercept=self.fit_intercept,
            standardize=self.standardize,
            sample_weight=weights,
            offset=offset,
            n_jobs=self.n_jobs,
        )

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
        if self.result_.details.get("nearly_dependent_columns"):
            dtype = np.float64  # Their coefficients are large and cancel, so they need all digits.
        x = self.result_.x.reshape(len(self.result_.x), -1).astype(dtype)
        if self.fit_intercept:
            return np.ascontiguousarray(x[:-1].T), x[-1]
        return np.ascontiguousarray(x.T), np.zeros(x.shape[1], dtype)

    def _new_rows(self, X: Matrix) -> Matrix:
        """Checked rows to predict. A frame of numbers alone must keep its order of columns."""
        features, names = self._features(), frame_names(X) if is_frame(X) else None
        if features is None or not (hasattr(self, "encoding_") or needs_encoding(X)):
            if names is None:
                return self._validate(X, reset=False)
            check_named_numbers(names, X := self._validate(X, reset=False, ensure_all_finite=False))
            return X
        # A frame without names is a matrix.
        if names is not None and (needs_encoding(X) or any(isinstance(n, str) for n in names)):
            return encode_frame(X, features)
        if np.shape(X)[1:] != self.coef_.shape[-1:]:
            raise ValueError(
                f"{type(self).__name__} was fitted on named columns, so X must be a data frame, or "
                f"a matrix of their {self.coef_.shape[-1]} features; got shape {np.shape(X)}."
            )
        return check_array(check_matrix(X), accept_sparse=True, input_name="X")

    def _offset_of(self, X: Matrix, given: ArrayLike | None, rows: int) -> Array | None:
        """A model from the command line finds it in a frame, in the columns that `fit` had."""
        if given is not None:
            return check_per_row("offset", given, rows)
        roles = getattr(self, "encoding_", {}).get("roles", {}) if is_frame(X) else {}
        named = roles.keys() & OFFSET_ROLES
        return total_offset({role: encode_frame(X, [roles[role]])[:, 0] for role in named})

    def _margins(self, X: Matrix) -> Array:
        check_is_fitted(self, "coef_")
        if is_compact(X) and X.ndim == 2 and isinstance(X, np.ndarray):
            return np.concatenate([self._margins(rows) for rows in float_blocks(X)])
        return densified(self._new_rows(X) @ self.coef_.T) + self.intercept_

    def _column_names(self, columns: Array) -> list[str]:
        features = self._features()
        if features is None:  # A file may count its features from 1.
            first = max(getattr(self, "encoding_", {}).get("first_index", 0), 0)
            return [f"x{column + first}" for column in columns.tolist()]
        return np.array(column_names(features, self.coef_.shape[-1]), object)[columns].tolist()

    def coefficients(self) -> Coefficients:
        """List the coefficients by name, with the largest effect first.

        A feature's effect is its coefficient times its standard deviation in the training data. A
        category is named ``column=category``, and columns without names ``x0``, ``x1`` and so on.

        Returns
        -------
        dict
            From each name to its coefficient, or to a list with one for each class or target. It
            prints as a table, and does not hold the intercept. Of over a million features, it
            holds only those whose coefficients are not zero.
        """
        check_is_fitted(self, "coef_")
        coef = self.coef_
        width = coef.shape[-1]
        spreads, columns = (
            getattr(self, "_spreads", np.ones(0)),
            np.arange(min(width, _MOST_LISTED)),
        )
        if width > _MOST_LISTED:
            columns = np.unique(coef.nonzero()[-1])
        rows = np.atleast_2d(
            densified(coef[..., columns] if coef.ndim == 1 else coef[:, columns])
        ).T
        names = self._column_names(columns)
        outputs = getattr(self, "classes_", [f"target {k}" for k in range(rows.shape[1])])
        deviations = spreads[columns] if len(spreads) == width else 1.0
        return Coefficients.of(names, rows, deviations, [str(each) for each in outputs])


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
    is_numeric = (X.dtype in FLOATS or is_compact(X)) and y.dtype.kind in "fiub"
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
