"""Sparse data, centred implicitly so that it stays sparse."""

from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from proxel import costs
from proxel.arrays import Array, Matrix, read_only
from proxel.caching import cached_property
from proxel.compiler.storage import for_kernels
from proxel.matrices import products
from proxel.matrices.dense import DenseDesign
from proxel.matrices.gram import sparse_gram
from proxel.matrices.lines import Compressed, Pattern
from proxel.matrices.stored import StoredDesign, replace_columns
from proxel.matrices.validation import refuse_values

_MOST_COPIED = 20_000_000  # Entries, which take 240 MB.


def _compressed(X: Matrix) -> Compressed:
    narrow = X.indices.dtype == np.int32
    indices = X.indices.view(np.uint32) if narrow else X.indices.astype(np.uint32)
    return Compressed(for_kernels(X.data), read_only(indices), X.indptr.astype(np.uint64))


def _row_gram(X: Matrix, means: Array) -> Array:
    along = X @ means - means @ means / 2
    return (X @ X.T).toarray() - along - along[:, None]


class SparseDesign(StoredDesign):
    """Products subtract the column means afterwards, as a correction of rank one.

    That would cancel digits where a mean exceeds the column's deviation. Such a column is
    mostly full, so it is centred outright, in a copy.
    """

    is_sparse = True

    def __init__(self, X: Matrix, weights: Array, fit_intercept: bool) -> None:
        d = X.shape[1]
        self._store(X)
        means, variances = products.column_moments(
            _compressed(X), self.stored_by_rows, d, X.nnz, weights
        )
        self.offsets = np.zeros(d)
        self.pending = np.zeros(d)
        if fit_intercept:
            if not np.isfinite(variances).all():
                refuse_values(X, variances)
            variances -= means**2
            self.offsets = means
            self.pending = means.copy()
            self._centre_full_columns(variances, weights)
        super().__init__(X, weights, variances, fit_intercept)

    def _centre_full_columns(self, variances: Array, weights: Array) -> None:
        X = self._X
        # A large matrix would rather lose half a digit than be copied.
        is_full = self.offsets**2 > (9 if self.entries > _MOST_COPIED else 1) * variances
        if is_full.any():  # Uneven weights can give a large mean to a column that is not full.
            is_full &= self.column_visits(np.ones(len(weights))) > len(weights) / 4
        if not is_full.any():
            return
        full = np.flatnonzero(is_full)
        block = DenseDesign(X[:, full].toarray(), weights, fit_intercept=True)
        self.offsets[full], variances[full], self.pending[full] = block.offsets, block.variances, 0
        self._store(replace_columns(X, full, block.centred(slice(None))))

    @cached_property
    def _csr(self) -> Matrix:
        return self._X.tocsr()

    @cached_property
    def rows(self) -> Compressed:
        return _compressed(self._csr)

    @cached_property
    def _csc(self) -> Matrix:
        return self._X.tocsc()

    @cached_property
    def columns(self) -> Compressed:
        return _compressed(self._csc)

    def _copy_columns(self, columns: Array) -> Matrix:
        # A copy by columns makes each later choice quick, but doubles the memory.
        return (self._X if self.entries > _MOST_COPIED else self._csc)[:, columns]

    def _copy_rows(self, rows: slice | Array) -> Matrix:
        return self._csr[rows]

    def _store(self, X: Matrix) -> None:
        self._X = X
        self.entries = X.nnz
        self.stored_by_rows = X.format == "csr"

    @cached_property
    def column_lengths(self) -> Array:
        if not self.stored_by_rows:
            return np.diff(self._X.indptr)
        return self.column_visits(np.ones(self.n)).astype(np.intp)

    def column_visits(self, row_visits: Array) -> Array:
        stored = _compressed(self._X)
        pattern = Pattern(stored.values, stored.indices, stored.pointers)
        visits = row_visits.astype(float)[:, None]
        product = products.scatter if self.stored_by_rows else products.gather
        return product(pattern, self._X.shape[1], self.entries, visits)[:, 0]

    def gram(
        self, chosen: Array, factors: Array, dtype: DTypeLike, columns: Array | None = None
    ) -> Array:
        return sparse_gram(
            self.rows,
            np.arange(self.d) if columns is None else columns,
            self.pending,
            self.constant,
            chosen,
            factors,
            self.gram_cost(factors.shape[1]) * len(chosen) / self.n,
        )

    def centred(self, rows: slice | Array) -> Array:
        return self._csr[rows].toarray() - self.pending

    @cached_property
    def row_gram(self) -> Array:
        return _row_gram(self._X.astype(np.float64, copy=False), self.pending)

    def scaled_row_gram(self, scales: Array) -> Array:
        return _row_gram(self._X @ sp.diags_array(scales), self.pending * scales)

    @cached_property
    def _row_pairs(self) -> float:
        X = self._X
        lengths = 1.0 + (
            np.diff(X.indptr) if self.stored_by_rows else np.bincount(X.indices, minlength=self.n)
        )
        return float(lengths @ lengths)

    def gram_cost(self, width: int) -> float:
        return costs.sparse_gram(self.n, self._row_pairs, width)

    def pass_cost(self, width: int) -> float:
        return costs.sparse_pass(self.n, self.d, self.entries, width)

    def for_row_access(self) -> Self:
        # What is pending is small next to the deviations: a row's norm barely depends on it.
        design = self._on(self._X, slice(None))
        design.offsets = self.offsets - self.pending
        design.pending = np.zeros(self.d)
        for name in {"_csr", "_csc"} & vars(self).keys():
            setattr(design, name, getattr(self, name))
        return design
