"""Matrix completion."""

import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed, norm
from proxel.checks import check_flag, check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.base import AUXILIARY_SOLVE, Estimator
from proxel.matrices import check_matrix
from proxel.problems.completion.entries import Entries
from proxel.problems.completion.factored import FactoredObjective
from proxel.problems.completion.problem import Completion, LowRank
from proxel.problems.completion.sparse_products import ridge_rows
from proxel.problems.factorisation.problem import sum_of_squares
from proxel.runtime.clock import deadline_in, time_until
from proxel.runtime.seeds import generator
from proxel.runtime.threads import own_threads

_HELD_OUT = 0.1
_STRIDE = 0.75  # From one penalty that is tried to the next.
_LEAST_SHARE = 1e-4  # Of the largest useful penalty.


class MatrixCompletion(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Fill the holes of a matrix, such as missing ratings, with a model of low rank.

    The fit minimises half the squared error on the known entries, plus a penalty on each singular
    value ``sigma`` of the low-rank part::

        sum((known - model)^2) / 2 + sum(alpha * theta * log(1 + sigma / theta))

    The penalty removes small singular values and shrinks large ones only a little, so the fit finds
    the rank. NaN marks a hole, and so does an entry that a sparse matrix does not store. A stored
    zero is a value. ``fit_transform`` returns a dense array, so for a large matrix call ``fit`` and
    then ``predict_entries``.

    Parameters
    ----------
    alpha : float, optional
        The slope of the penalty at zero. A larger value gives a lower rank. By default it is chosen
        on a held-out tenth of the known entries.
    theta : float, optional
        The singular value at which that slope has halved. By default it is ``2 * alpha`` divided by
        the share of the entries that are known.
    fit_effects : bool, default=True
        Whether the model also has a mean, and a shrunken effect for each row and column.
    tol : float, default=1e-4
        The bound on the certificate, a residual divided by the norm of the centred entries. It is
        zero at a stationary point.

    Attributes
    ----------
    row_factors_ : ndarray of shape (n_samples, rank_)
        The left singular vectors of the low-rank part.
    singular_values_ : ndarray of shape (rank_,)
        Its singular values.
    components_ : ndarray of shape (rank_, n_features)
        Its right singular vectors.
    mean_ : float
        The constant of the model.
    row_effects_ : ndarray of shape (n_samples,)
        What the model adds to each row.
    column_effects_ : ndarray of shape (n_features,)
        What it adds to each column.
    rank_ : int
        The rank that was found.
    alpha_ : float
        The value of ``alpha`` that was used.
    theta_ : float
        The value of ``theta`` that was used.
    n_iter_ : int
        The number of iterations of the final fit.
    result_ : Result
        The outcome of the final fit, with its certificate. ``result_.x`` is a ``LowRank``.
    n_features_in_
    feature_names_in_

    References
    ----------
    J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
    nonconvex smooth composite optimization problems", 2020, problem (46).

    Examples
    --------
    One entry of a multiplication table is missing.

    >>> import numpy as np
    >>> import proxel
    >>> X = np.outer(np.arange(1.0, 7.0), np.arange(1.0, 7.0))
    >>> X[2, 3] = np.nan
    >>> model = proxel.MatrixCompletion(alpha=0.1, fit_effects=False).fit(X)
    >>> model.rank_, round(float(model.predict_entries(2, 3)), 1)
    (1, 12.0)
    """

    _sparse_formats = ("csr",)

    def __init__(
        self,
        alpha: float | None = None,
        *,
        theta: float | None = None,
        fit_effects: bool = True,
        solver: Solver | str = "auto",
        tol: float = 1e-4,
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
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _known(self, X: Matrix, reset: bool) -> tuple[sp.csr_array, np.dtype]:
        """The known entries, zeros included, and the type of `X`."""
        X = self._validate(X, reset=reset, ensure_all_finite="allow-nan")
        if sp.issparse(X):
            stored = check_matrix(X).tocoo()
            return _entries(stored, ~np.isnan(stored.data)), X.dtype
        places = np.nonzero(~np.isnan(X))
        return sp.csr_array((X[places].astype(np.float64), places), shape=X.shape), X.dtype

    def _problem(self, entries: Entries, alpha: float) -> Completion:
        theta = 2 * alpha * math.prod(entries.shape) / len(entries.values)
        if self.theta is not None:
            theta = check_number("theta", self.theta, positive=True)
        return Completion(entries, alpha, theta, self.n_jobs)

    def _largest_alpha(self, entries: Entries) -> float:
        """Near the penalty from which on the rank is zero."""
        with own_threads(self.n_jobs):
            start: Any = FactoredObjective(self._problem(entries, 1.0), None).start
            return float(start.outside[1].max()) or entries.unit

    def _choose_alpha(self, entries: Entries, deadline: float) -> tuple[float, LowRank | None]:
        """Lower the penalty while that helps on held-out entries. Returns a start as well."""
        is_held = generator(self.random_state).random(len(entries.values)) < _HELD_OUT
        if is_held.sum() < 3 or is_held.all():
            return 0.1 * self._largest_alpha(entries), None
        training = Entries(_entries(entries.matrix.tocoo(), ~is_held), self.fit_effects)
        places, truth = (entries.rows[is_held], entries.columns[is_held]), entries.values[is_held]
        largest = alpha = self._largest_alpha(training)
        model = None
        least_error = math.inf
        best = (alpha, None)
        failures = 0
        while failures < 2 and alpha > _LEAST_SHARE * largest and (left := time_until(deadline)):
            earlier_rank = len(model.values) if model else 0
            options = AUXILIARY_SOLVE | {"max_time": left}
            tol = 0.03 * alpha / training.unit
            model = self._run(
                self._problem(training, alpha), model, tol=tol, max_iter=40, **options
            ).x
            error = norm(model.at(*places) - truth)
            failures = 0 if error < 1.001 * least_error or not earlier_rank else failures + 1
            if error < least_error:
                least_error, best = error, (alpha, model)
            alpha *= _STRIDE
        # The noise in a singular value grows with the root of the number of entries.
        return best[0] / math.sqrt(1 - _HELD_OUT), best[1]

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Fit the model to the known entries.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The matrix with its holes. The default solver never makes sparse input dense.

        Returns
        -------
        self
        """
        search_ends, deadline = deadline_in(self.max_time, 0.7), deadline_in(self.max_time)
        known, _ = self._known(X, reset=True)
        if not known.nnz:
            raise ValueError("X has no known entry.")
        sum_of_squares(known)
        entries = Entries(known, check_flag("fit_effects", self.fit_effects))
        if self.alpha is None:
            alpha, start = self._choose_alpha(entries, search_ends)
        else:
            alpha, start = check_number("alpha", self.alpha, positive=True), None
        problem = self._problem(entries, alpha)
        self.result_ = self._run(problem, start, max_time=time_until(deadline))
        self.row_factors_, self.singular_values_, right, *effects = self.result_.x
        self.row_effects_, self.column_effects_, self.mean_ = effects
        self.components_, self.rank_, self.n_iter_ = right.T, right.shape[1], self.result_.nit
        self.alpha_ = problem.alpha
        self.theta_ = problem.theta
        self._row_ridge = entries.ridges[0]
        return self._finish_fit()

    def predict_entries(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Compute the model's values at some places of the fitted matrix, without forming it.

        Parameters
        ----------
        rows : int or array-like of int
            The row of each place, counted from 0.
        columns : int or array-like of int
            The column of each place. It is broadcast against ``rows``.

        Returns
        -------
        ndarray
            The values, in the broadcast shape. A known entry gets the model's value too.
        """
        check_is_fitted(self, "components_")
        places = np.broadcast_arrays(rows, columns)
        shape = (len(self.row_effects_), self.n_features_in_)
        for name, indices, count in zip(("rows", "columns"), places, shape, strict=True):
            if indices.size and not (
                indices.dtype.kind in "iu" and 0 <= indices.min() <= indices.max() < count
            ):
                raise ValueError(f"{name} must be integers from 0 to {count - 1}.")
        model = LowRank(
            self.row_factors_,
            self.singular_values_,
            self.components_.T,
            self.row_effects_,
            self.column_effects_,
            self.mean_,
        )
        return model.at(*(indices.astype(np.uint32).ravel() for indices in places)).reshape(
            places[0].shape
        )

    def transform(self, X: Matrix) -> Array:
        """Fill the holes of any rows from their known entries.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with holes, which need not have been seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A dense copy of ``X`` without holes. The known entries are unchanged.
        """
        check_is_fitted(self, "components_")
        known, dtype = self._known(X, reset=False)
        values, base = self.singular_values_, self.mean_ + self.column_effects_
        features, strengths = self.components_.T, self.alpha_ / (1 + values / self.theta_) / values
        if self._row_ridge < math.inf:
            features = np.column_stack([features, np.ones(len(features))])
            strengths = np.append(strengths, self._row_ridge)
        rests = sp.csr_array(
            (known.data - base[known.indices], known.indices, known.indptr), known.shape
        )
        with own_threads(self.n_jobs):
            codes = ridge_rows(rests, features, strengths)
        filled, stored = codes @ features.T + base, known.tocoo()
        filled[stored.row, stored.col] = stored.data
        return filled.astype(dtype, copy=False)


def _entries(stored: sp.coo_array, kept: Array) -> sp.csr_array:
    places = stored.row[kept], stored.col[kept]
    return sp.csr_array((stored.data[kept].astype(np.float64), places), shape=stored.shape)
