"""A matrix that is known only by its products, such as a SciPy `LinearOperator`."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from proxel.arrays import Array
from proxel.checks import as_real_array
from proxel.matrices.constant import is_constant
from proxel.matrices.dense import DenseDesign
from proxel.matrices.design import HasGram, Operator

_PROBES = 32  # Products from which variances are estimated, to about a quarter.
_MOST_COPIED = 20_000_000  # Entries of the columns that a certificate may write out.


class OperatorDesign(Operator):
    """Centring is a correction of rank one to each product."""

    @staticmethod
    def accepts(X: object) -> bool:
        return all(hasattr(X, name) for name in ("shape", "matvec", "rmatvec"))

    def __init__(self, X: LinearOperator, weights: Array, fit_intercept: bool) -> None:
        self._X = aslinearoperator(X)
        self.weights = weights
        n, d = X.shape
        self.entries = n * d
        self.most_columns = _MOST_COPIED // n
        self._check_transpose()
        offsets = self._products(self._X.H, weights[:, None])[:, 0] * fit_intercept
        rng = np.random.default_rng(0)
        probes = np.eye(n) if n <= _PROBES else rng.normal(scale=_PROBES**-0.5, size=(n, _PROBES))
        probes *= np.sqrt(weights)[:, None]
        images = self._products(self._X.H, probes) - np.outer(offsets, probes.sum(axis=0))
        variances = (images**2).sum(axis=1)
        # A column that is constant but for rounding is left out of all products.
        self._varies = (
            ~is_constant(offsets, variances, np.float64)[:, None] | (offsets == 0)[:, None]
        )
        super().__init__(n, offsets, np.where(self._varies[:, 0], variances, 0.0), fit_intercept)

    @staticmethod
    def _products(X: LinearOperator, vectors: Array) -> Array:
        """One vector at a time, and a copy of each: the user's functions may expect no more."""
        products = np.empty((X.shape[0], vectors.shape[1]))
        for k, vector in enumerate(vectors.T):
            products[:, k] = as_real_array("A product with X", X.matvec(vector.copy()))
        return products

    def _check_transpose(self) -> None:
        """The duality gap is a proof only if `rmatvec` is the transpose of `matvec`."""
        rng = np.random.default_rng(0)
        left, right = (rng.normal(size=(side, 1)) for side in self._X.shape)
        try:
            forward = self._products(self._X, right)
            backward = self._products(self._X.H, left)
        except (NotImplementedError, TypeError) as error:
            raise ValueError("X is an operator without rmatvec, which gradients need.") from error
        if not np.isfinite(size := np.linalg.norm(forward) + np.linalg.norm(backward)):
            raise ValueError("X is an operator whose products are not finite.")
        if abs(np.vdot(left, forward) - np.vdot(right, backward)) > 1e-10 * size:
            raise ValueError(
                "X is an operator whose rmatvec is not the transpose of its matvec, to double "
                "precision."
            )

    def multiply(self, coefficients: Array) -> Array:
        w = np.where(self._varies, coefficients[:-1], 0.0)
        return self._products(self._X, w) + (self.constant * coefficients[-1] - self.offsets @ w)

    def multiply_transposed(self, scales: Array) -> Array:
        totals = scales.sum(axis=0)
        products = self._products(self._X.H, scales) - np.outer(self.offsets, totals)
        return np.vstack([np.where(self._varies, products, 0.0), self.constant * totals])

    def take_columns(self, columns: Array) -> HasGram:
        values = np.zeros((self.n, len(columns) + 1))  # A spare column keeps it from being empty.
        for place, column in enumerate(columns):
            values[:, [place]] = self._products(self._X, np.eye(self.d, 1, -column))
        part = DenseDesign(values, self.weights, bool(self.constant))
        part.constant = self.constant
        return part.take_columns(np.arange(len(columns)))
