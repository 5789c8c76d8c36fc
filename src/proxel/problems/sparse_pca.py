"""Sparse principal components: problem (44) of Liang and Monteiro.

    -<S, X> + mu/2 |X|^2 + beta/2 |X - Y|^2 + MCP(Y),  for X in the Fantope.

`Y` is minimised out: it is the proximal point of `X`, which leaves a smooth function of `X`.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from proxel.arrays import Array
from proxel.penalties import MCP, Fantope
from proxel.penalties.spectral import leading
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.nonconvex import Model, ModelObjective


class SparseSubspace(Model):
    """`covariance` comes with its `leading` eigenvalues and vectors, where the solve starts."""

    is_prox_costly = True

    def __init__(
        self,
        covariance: Array,
        principal: tuple[Array, Array],
        penalty: MCP,
        beta: float,
        mu: float,
        n_jobs: int | None,
    ) -> None:
        super().__init__(n_jobs)
        self.covariance = covariance
        self.penalty = penalty
        self.beta = beta
        self.mu = mu
        self.rank, self.unit = len(principal[0]), float(principal[0][0]) or 1.0
        self.layout = Layout(principal[1] @ principal[1].T)

    def objective(self, x0: Any, *, by_rows: bool) -> "_Objective":
        return _Objective(self, self.layout.first(x0))

    def components(self, X: Array, Y: Array) -> Array:
        """Orthonormal rows that are zero off the blocks of `Y`, in the order of their variance."""
        _, labels = connected_components(sp.csr_array(Y), directed=False)
        blocks = [np.flatnonzero(labels == label) for label in np.unique(labels[Y.any(axis=0)])]
        if sum(map(len, blocks)) < self.rank:
            blocks = [np.arange(len(X))]
        spectra = [leading(X[np.ix_(own, own)], min(self.rank, len(own))) for own in blocks]
        owners = np.concatenate([np.full(len(values), k) for k, (values, _) in enumerate(spectra)])
        order = np.argsort(-np.concatenate([values for values, _ in spectra]), kind="stable")
        counts, rows = np.bincount(owners[order[: self.rank]], minlength=len(blocks)), []
        for own, (_, vectors), count in zip(blocks, spectra, counts, strict=True):
            basis, full = vectors[:, :count], np.zeros((count, len(X)))
            turn = np.linalg.eigh(basis.T @ self.covariance[np.ix_(own, own)] @ basis)[1]
            full[:, own] = (basis @ turn).T
            rows.extend(
                full * np.sign(full[np.arange(count), np.abs(full).argmax(axis=1)])[:, None]
            )
        return np.array(sorted(rows, key=lambda row: -row @ self.covariance @ row))


class _Objective(ModelObjective):
    def __init__(self, problem: SparseSubspace, x0: Array) -> None:
        self._problem, self.unit = problem, problem.unit
        super().__init__(
            BlockPenalty(Fantope(problem.rank), None, problem.layout), problem.layout, x0
        )

    def _sparse(self, x: Array) -> tuple[Array, Array]:
        """Where `Y` is not zero, and its entries there."""
        penalty, beta = self._problem.penalty, self._problem.beta
        places = np.flatnonzero(np.abs(x) > penalty.strength / beta)
        return places, penalty.prox(x[places], 1 / beta)

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        problem = self._problem
        x = point.x
        places, kept = self._sparse(point.x)
        apart, gradient = x.copy(), problem.mu * x - problem.covariance.ravel()
        apart[places] -= kept
        value = gradient @ x - problem.mu / 2 * (x @ x) + problem.beta / 2 * (apart @ apart)
        gradient += problem.beta * apart
        return float(value) + problem.penalty.value(kept), gradient

    def estimate_error(self, point: CompositePoint) -> float:
        return 0.0  # The gradient comes with the value.

    def export(self, x: Array) -> tuple[Array, Array]:
        y, (places, kept) = np.zeros(len(x)), self._sparse(x)
        y[places] = kept
        return super().export(x), super().export(y)
