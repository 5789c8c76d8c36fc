"""Checks of a user's matrix. Kernels do not check bounds, so indices are checked here."""

from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from proxel.arrays import Array, Matrix
from proxel.checks import as_real_array, check_finite, non_finite_error
from proxel.matrices.compact import is_compact, result_type

_MAX_SIDE = 2**32 - 1  # Kernels index rows and columns with 32 bits.


def check_matrix(X: Matrix, may_be_compact: bool = False) -> Matrix:
    """`X` as a contiguous array, or as canonical CSR or CSC, of float32 or float64.

    It is copied only if it is in none of these forms, and one that `may_be_compact` keeps such a
    type too. Its values are checked later, by the sweep that measures its columns.
    """
    dtype: Any = getattr(X, "dtype", None)
    if not (dtype == np.float32 or (may_be_compact and is_compact(X))):
        dtype = np.float64
    if not sp.issparse(X):
        X = as_real_array("X", X, dtype)
    if X.ndim != 2 or 0 in X.shape or max(X.shape) > _MAX_SIDE:
        raise ValueError(
            f"X must be a matrix with 1 to {_MAX_SIDE} rows and columns; got shape {X.shape}."
        )
    if sp.issparse(X):
        return _canonical(X, dtype)
    return np.require(X, requirements=["A", "F" if X.flags.f_contiguous else "C"])


def _canonical(X: Matrix, dtype: DTypeLike) -> Matrix:
    if X.format not in ("csr", "csc"):
        X = X.tocsr()
    check_indices(X)
    values = as_real_array("X", X.data, dtype)
    parts = [np.ascontiguousarray(part) for part in (values, X.indices, X.indptr)]
    X = (sp.csr_array if X.format == "csr" else sp.csc_array)(tuple(parts), shape=X.shape)
    if not X.has_canonical_format:
        X = X.astype(result_type(X))  # This copies it, in a type that the sums cannot overflow.
        X.sum_duplicates()
    return X


def check_indices(X: Matrix) -> None:
    """Refuse a CSR or CSC matrix whose index arrays point outside it."""
    lines, length = X.shape if X.format == "csr" else X.shape[::-1]
    pointers = X.indptr
    indices = X.indices
    if (
        len(pointers) != lines + 1
        or pointers[0] != 0
        or pointers[-1] > min(len(indices), len(X.data))
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise ValueError("X is a damaged sparse matrix: its indptr does not fit its data.")
    used = indices[: pointers[-1]]
    if used.view(f"u{used.itemsize}").max(initial=0) >= length:
        raise ValueError(f"X is a damaged sparse matrix: an index is outside 0..{length - 1}.")


def refuse_values(X: Matrix, squares: Array) -> NoReturn:
    """Name the entry of `X` that kept a column's mean square from being finite."""
    if sp.issparse(X):
        entries = X.tocoo()
        for p in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            raise non_finite_error("X", entries.data[p], (entries.row[p], entries.col[p]))
    else:
        check_finite("X", X)
    column = int(np.isfinite(squares).argmin())
    raise ValueError(f"Column {column} of X is too large: its squares overflow. Rescale it.")
