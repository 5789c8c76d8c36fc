"""Sparse principal components."""

import math
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_integer, check_number
from proxel.core.solver import Solver
from proxel.estimators.arguments import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.penalties import MCP
from proxel.penalties.spectral import leading
from proxel.problems.factorisation.problem import sum_of_squares
from proxel.problems.sparse_pca import SparseSubspace
from proxel.runtime.memory import shortage


class FantopePCA(Decomposition):
    """Sparse principal component analysis, whose orthonormal components use few features.

    It seeks a projection ``P`` that keeps much of the covariance ``S``, and that is close to a
    sparse matrix ``Y``. The fit minimises::

        -<S, P> + mu / 2 * |P|^2 + beta / 2 * |P - Y|^2 + MCP(Y)

    ``P`` lies in the Fantope, the convex hull of the projections of rank ``n_components``. MCP is
    the minimax concave penalty, which sets small entries to zero and leaves large ones alone. The
    defaults scale with the data, so a change of its units does not change the components. An
    iteration costs the cube of the number of features, which suits up to a few thousand.

    Parameters
    ----------
    n_components : int, default=1
        The number of components, at most the number of features.
    alpha : float, optional
        The strength of the MCP. A larger value leaves fewer features. By default it is the size of
        the sampling noise in ``S``.
    gamma : float, optional
        Entries of ``Y`` beyond ``gamma * alpha`` are not shrunk. By default it is 3 over the least
        variance along one of the ordinary principal components that are sought.
    beta : float, optional
        How closely ``Y`` follows ``P``. It must exceed ``1 / gamma``. Entries of ``P`` below
        ``alpha / beta`` count as zero. By default that is at most a fiftieth of the largest entry
        of ordinary PCA's projection.
    mu : float, default=0.0
        The weight of the quadratic term in ``P``.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, which are zero for the features that ``Y`` does not use.
    explained_variance_ : ndarray of shape (n_components,)
        The variance along each component.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        The same as a share of the total variance.
    mean_ : ndarray of shape (n_features,)
        The mean of each column.
    n_components_ : int
        The number of components.
    alpha_ : float
        The strength that was used.
    n_iter_ : int
        The number of iterations, plus one for the ordinary components at the start.
    result_ : Result
        The outcome of the solve, with its certificate. ``result_.x`` is ``(P, Y)``.
    n_features_in_
    feature_names_in_

    References
    ----------
    J. Liang and R. Monteiro, "An average curvature accelerated composite gradient method for
    nonconvex smooth composite optimization problems", 2020, problem (44).

    Examples
    --------
    Only the first two columns share a signal.

    >>> import numpy as np
    >>> import proxel
    >>> rng = np.random.RandomState(0)
    >>> X = rng.normal(size=(200, 6)) + rng.normal(size=(200, 1)) * [3, 3, 0, 0, 0, 0]
    >>> proxel.FantopePCA().fit(X).components_[0].nonzero()[0].tolist()
    [0, 1]
    """

    _sparse_formats = False

    def __init__(
        self,
        n_components: int = 1,
        *,
        alpha: float | None = None,
        gamma: float | None = None,
        beta: float | None = None,
        mu: float = 0.0,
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

    def _option(self, name: str, default: float) -> float:
        value = getattr(self, name)
        return default if value is None else check_number(name, value, positive=name != "alpha")

    def _problem(self, covariance: Array, n: int, rank: int) -> SparseSubspace:
        (values, vectors), variances = leading(covariance, rank), covariance.diagonal()
        typical = float(np.median(variances[variances > 0])) if variances.any() else 0.0
        noise = math.sqrt(2 * math.log(len(variances)) / n * typical) * math.sqrt(variances.max())
        alpha = self._option("alpha", noise)
        gamma = self._option("gamma", 3 / (max(float(values[-1]), 1e-3 * float(values[0])) or 1.0))
        beta = self._option(
            "beta", max(50 * alpha / float((vectors**2).sum(axis=1).max()), 2 / gamma)
        )
        if not beta * gamma > 1:
            raise ValueError(f"beta must exceed 1 / gamma = {1 / gamma:g}; got {beta:g}.")
        mu = check_number("mu", self.mu)
        return SparseSubspace(
            covariance, (values, vectors), MCP(alpha, gamma), beta, mu, self.n_jobs
        )

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Find the components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data, which must be dense and have at least two rows.

        Returns
        -------
        self
        """
        X = self._validate(X, ensure_min_samples=2)
        (n, d), rank = X.shape, check_integer("n_components", self.n_components, at_least=1)
        if rank > d:
            raise ValueError(f"n_components={rank} exceeds n_features={d}.")
        if lack := shortage(f"Matrices of {d} by {d} features", 20 * d * d):
            raise ValueError(f"{lack}. Keep fewer features, such as those of largest variance.")
        mean = X.mean(axis=0, dtype=np.float64)
        centred = X - mean
        sum_of_squares(centred)
        problem = self._problem(centred.T @ centred / (n - 1), n, rank)
        self.result_ = self._run(problem)
        components = problem.components(*self.result_.x)
        self.explained_variance_ = (components @ problem.covariance * components).sum(axis=1)
        self.explained_variance_ratio_ = self.explained_variance_ / (
            problem.covariance.trace() or 1.0
        )
        self.components_, self.mean_ = components.astype(X.dtype), mean.astype(X.dtype)
        self.n_components_ = rank
        self.alpha_ = problem.penalty.strength
        self.n_iter_ = self.result_.nit + 1
        return self._finish_fit()

    def transform(self, X: Matrix) -> Array:
        """Centre some rows, and project them on the components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, which must be dense.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The coordinates along the components.
        """
        check_is_fitted(self, "components_")
        return (self._validate(X, reset=False) - self.mean_) @ self.components_.T

    def inverse_transform(self, X: Matrix) -> Array:
        """Rebuild rows from their coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            The coordinates along the components.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rows ``X @ components_ + mean_``.
        """
        return self._check_codes(X) @ self.components_ + self.mean_
