"""QR factorisations that go block by block, so that limits on time and Ctrl-C are seen."""

import ctypes
from collections.abc import Callable

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dorgqr, dtpqrt

from proxel.arrays import Array
from proxel.compiler.lapack import address_of, integer_type
from proxel.runtime.clock import check_time

_PANEL = 32  # Columns that are eliminated together, as in LAPACK's own drivers.
# A block of rows has about 4 MB, which stays in the cache. Fewer rows would slow the products.
_BLOCK_ENTRIES = 500_000
_LEAST_ROWS = 256

# One panel of LAPACK's pivoted QR, for which SciPy has no Python wrapper.
_dlaqps = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 14)(address_of("lapack", "dlaqps"))


def triangular_factor(rows_of: Callable[[slice], Array], n: int, d: int) -> Array:
    """The factor `R` of a matrix of `n` rows and `d` columns, which is read a block at a time."""
    if d > 2 * n:  # A square factor would be far larger than the matrix.
        return qr(rows_of(slice(None)), mode="raw")[1]
    triangle = np.zeros((d, d), order="F")
    length = max(_BLOCK_ENTRIES // d, _LEAST_ROWS)
    for first in range(0, n, length):
        check_time(n * d * d)
        block = rows_of(slice(first, first + length))
        triangle = dtpqrt(0, min(_PANEL, d), triangle, block, overwrite_a=True)[0]
    return triangle


def pivoted_qr(matrix: Array) -> tuple[Array, Array, Array]:
    """`Q`, `R` and `pivots` with `matrix[:, pivots] = Q @ R`, in the economic shapes."""
    n, d = matrix.shape
    steps = min(n, d)
    packed = np.array(matrix, float, order="F")
    pivots = np.arange(d, dtype=integer_type())
    reflector_scales = np.empty(steps)
    running_norms = np.linalg.norm(packed, axis=0)
    exact_norms = running_norms.copy()
    workspace = np.empty(_PANEL), np.empty(_PANEL * d)
    # A panel ends early when a norm must be computed afresh.
    eliminated = np.zeros(1, integer_type())
    done = 0
    while done < steps:
        check_time(n * d * steps)
        sizes = np.array([[n], [d - done], [done], [min(_PANEL, steps - done)]], integer_type())
        by_column = [each[done:] for each in (pivots, reflector_scales, running_norms, exact_norms)]
        arguments = *sizes, eliminated, packed[:, done:], sizes[0], *by_column, *workspace, sizes[1]
        _dlaqps(*(each.ctypes.data for each in arguments))
        done += int(eliminated[0])
    Q = dorgqr(packed[:, :steps], reflector_scales, lwork=_PANEL * steps)[0]
    return Q, np.triu(packed[:steps]), pivots


class Complement:
    """An orthonormal basis of all that is orthogonal to a nonnegative unit column, or to nothing.

    It is a Householder reflection without its first column, and is never formed.
    """

    def __init__(self, unit: Array | None) -> None:
        self._normal = None
        if unit is not None:
            self._normal = unit.copy()
            self._normal[0] += 1.0
            self._normal *= np.sqrt(2) / np.linalg.norm(self._normal)

    def coordinates(self, vectors: Array) -> Array:
        """The product of the transposed basis with some columns."""
        if self._normal is None:
            return vectors
        return vectors[1:] - self._normal[1:] * (self._normal.T @ vectors)

    def vectors(self, coordinates: Array) -> Array:
        """The product of the basis with some columns."""
        if self._normal is None:
            return coordinates
        padded = np.pad(coordinates, ((1, 0), (0, 0)))
        return padded - self._normal * (self._normal.T @ padded)
