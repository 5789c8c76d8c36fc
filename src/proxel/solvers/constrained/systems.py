"""Linear systems with the matrix `B + diag(extra) + J' diag(weights) J`.

`B` is an L-BFGS matrix: a multiple of the identity less a term of low rank. The rest is sparse if
`J` is. It is factorised on the side of the variables or on that of the rows, whichever has fewer
entries, and Woodbury's formula adds the term of low rank.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from proxel.arrays import Array, Matrix
from proxel.caching import cached_property
from proxel.solvers.quasi_newton.memory import Memory

Solve = Callable[[Array], Array]

_FEW_VARIABLES = 100  # Their whole matrix is cheaper than Woodbury's formula, and more accurate.
_SMALL = 40_000  # Entries of a Jacobian, below which sparse formats only cost time.
_DENSE_SHARE = 0.25  # With so many nonzeros, a sparse format saves little.
# A factor may have so many entries for each nonzero and variable, or else 40 MB in all.
_MOST_FILL = 30
_AFFORDABLE_ENTRIES = 5_000_000


def in_best_format(jacobian: sp.csr_array) -> Matrix:
    entries = jacobian.shape[0] * jacobian.shape[1]
    is_dense = entries <= _SMALL or jacobian.nnz > _DENSE_SHARE * entries
    return jacobian.toarray() if is_dense else jacobian


def _product_sizes(jacobian: Matrix) -> tuple[float, float]:
    """Bounds on the entries of `J' J` and of `J J'`."""
    rows, size = jacobian.shape
    if not sp.issparse(jacobian):
        return size**2, rows**2
    in_rows = np.diff(jacobian.indptr).astype(float)
    in_columns = np.bincount(jacobian.indices).astype(float)
    return min(in_rows @ in_rows, size**2), min(in_columns @ in_columns, rows**2)


def is_affordable(jacobian: sp.csr_array) -> bool:
    """Whether the factors take memory in proportion to the nonzeros. Their envelope bounds them."""
    most = max(_MOST_FILL * (jacobian.nnz + sum(jacobian.shape)), _AFFORDABLE_ENTRIES)
    by_variables, by_rows = _product_sizes(jacobian)
    if min(jacobian.shape) ** 2 <= most:
        return True
    if min(by_variables, by_rows) > most:
        return False
    pattern = sp.csr_array((np.ones(jacobian.nnz), jacobian.indices, jacobian.indptr))
    product = sp.coo_array(pattern.T @ pattern if by_variables <= by_rows else pattern @ pattern.T)
    places = np.argsort(reverse_cuthill_mckee(product.tocsr(), symmetric_mode=True))
    widths = np.zeros(len(places))
    np.maximum.at(widths, product.row, places[product.row] - places[product.col])
    return bool(widths.sum() <= most)


def _factorised(matrix: Matrix, diagonal: Array) -> Solve:
    """Of a symmetric matrix plus a diagonal. Pivots cope with what rounding has made indefinite."""
    if not sp.issparse(matrix):
        factors = lu_factor(matrix + np.diag(diagonal), check_finite=False)
        return lambda right: lu_solve(factors, right, check_finite=False)
    try:
        whole = sp.csc_array(matrix + sp.diags_array(diagonal))
        return splu(whole, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


class Hessian:
    """`B`, with any l2 term added to its diagonal."""

    def __init__(self, memory: Memory, l2: Array) -> None:
        self.diagonal = 1 / memory.scale + l2
        self._vectors = np.zeros((0, len(l2)))
        self._middle = np.zeros((0, 0))
        if memory:
            self._vectors, self._middle = memory.compact_form()
        self._whole: Array | None = None
        if len(l2) <= _FEW_VARIABLES:
            self._whole = np.diag(self.diagonal) - self._vectors.T @ np.linalg.solve(
                self._middle, self._vectors
            )

    @cached_property
    def _sides(self) -> Array:
        """Room for a right side, and then the vectors of the low-rank term, as columns."""
        return np.ascontiguousarray(np.vstack([self.diagonal, self._vectors]).T)

    def times(self, vector: Array) -> Array:
        shares = np.linalg.solve(self._middle, self._vectors @ vector)
        return self.diagonal * vector - shares @ self._vectors

    def solve(self, extra: Array, rows: Matrix, weight: float, right: Array) -> Array:
        """With `diag(extra) + weight * rows' rows` added."""
        if self._whole is not None:
            return np.linalg.solve(self._whole + np.diag(extra) + weight * (rows.T @ rows), right)
        self._sides[:, 0] = right
        solved = _solve_sparse_part(self.diagonal + extra, rows, weight, self._sides)
        projected = self._vectors @ solved
        shares = np.linalg.solve(self._middle - projected[:, 1:], projected[:, 0])
        return solved[:, 0] + solved[:, 1:] @ shares


def _solve_sparse_part(diagonal: Array, rows: Matrix, weight: float, sides: Array) -> Array:
    plain = sides / diagonal[:, None]
    if not rows.shape[0]:
        return plain
    by_variables, by_rows = _product_sizes(rows)
    if by_variables <= by_rows:
        return _factorised(weight * (rows.T @ rows), diagonal)(sides)
    scaled = rows @ sp.diags_array(1 / diagonal)
    solve = _factorised(scaled @ rows.T, np.full(rows.shape[0], 1 / weight))
    plain -= scaled.T @ solve(rows @ plain)
    return plain
