"""Sparse principal components."""

import math
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array, Matrix, Seed
from proxel.checks import check_integer, check_number
from proxel.core.solver import Solver
from proxel.estimators.base import Callback, store_arguments
from proxel.estimators.transformer import Decomposition
from proxel.penalties import MCP
from proxel.penalties.spectral import leading
from proxel.problems.factorisation.problem import sum_of_squares
from proxel.problems.sparse_pca import SparseSubspace
from proxel.runtime.memory import shortage


class FantopePCA(Decomposition):
    """Orthonormal components that use few features: problem (44) of Liang and Monteiro.

    For the covariance `S` it minimises `-<S, P> + mu/2 |P|^2 + beta/2 |P - Y|^2 + MCP(Y)`, where
    `P` is in the convex hull of the projections of rank `n_components`. The defaults scale with the
    data, so its units do not change the components. Other arguments are those of `proxel.solve`.

    Args:
        n_components: The dimension of the subspace.
        alpha: The strength of the MCP. By default the size of the sampling noise in `S`.
        gamma: Its concavity parameter. By default 3 over the least variance of a plain component.
        beta: Entries of `P` below `alpha / beta` count as zero. By default that is a fiftieth of
            the largest entry of the plain projection.
        mu: The weight of the quadratic term.

    Attributes:
        components_: Orthonormal rows, zero for the features that `Y` does not use.
        explained_variance_: The variance along each.
        n_iter_: The iterations, plus one for the plain components at the start.
        alpha_: The strength that was used.
        result_: The `Result`, whose `x` is `(P, Y)`.
    """

    n_components: int
    alpha: float | None
    gamma: float | None
    beta: float | None
    mu: float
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
        """Find the components."""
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
        """The centred rows' coordinates along the components."""
        check_is_fitted(self, "components_")
        return (self._validate(X, reset=False) - self.mean_) @ self.components_.T

    def inverse_transform(self, X: Matrix) -> Array:
        """The rows that these coordinates stand for."""
        return self._check_codes(X) @ self.components_ + self.mean_
