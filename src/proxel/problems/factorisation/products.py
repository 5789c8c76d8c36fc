"""Products of the data with a thin dense factor."""

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.compiler.jit import kernel, prefetch, unsigned
from proxel.runtime.threads import in_parts

_AHEAD = 24  # Entries between asking for a row of the dense matrix and using it.
_WORK_PER_CALL = 20_000_000
_SMALL_PRODUCT = 1_000_000  # OpenBLAS does up to this many multiplications without packing.
_FEWEST_ROWS = 48


def _strips(X: Array, width: int) -> list[slice]:
    length = _SMALL_PRODUCT // (X.shape[1] * width)
    length = length if length >= _FEWEST_ROWS else len(X)
    return [slice(first, first + length) for first in range(0, len(X), length)]


def dense_times(X: Array, thin: Array) -> Array:
    out = np.empty((len(X), thin.shape[1]))
    for strip in _strips(X, thin.shape[1]):
        np.matmul(X[strip], thin, out=out[strip])
    return out


def transposed_times(X: Array, thin: Array) -> Array:
    terms = (X[strip].T @ thin[strip] for strip in _strips(X, thin.shape[1]))
    return sum(terms, next(terms))


@kernel
def _multiply(indptr: Array, indices: Array, data: Array, dense: Array, out: Array) -> None:
    width, last = dense.shape[1], unsigned(max(len(indices) - 1, 0))
    for i in range(unsigned(len(out))):
        for k in range(unsigned(width)):
            out[i, k] = 0.0
        for entry in range(unsigned(indptr[i]), unsigned(indptr[i + unsigned(1)])):
            later = indices[min(entry + unsigned(_AHEAD), last)] * width
            for third in range(4):
                prefetch(dense, later + (width - 1) * third // 3)
            j, value = unsigned(indices[entry]), data[entry]
            for k in range(unsigned(width)):
                out[i, k] += value * dense[j, k]


def sparse_times(X: Matrix, dense: Array) -> Array:
    """`X @ dense` for a CSR matrix, on all cores."""
    dense, out = np.ascontiguousarray(dense), np.empty((X.shape[0], dense.shape[1]))
    work = X.nnz * dense.shape[1]
    length = len(out) * _WORK_PER_CALL // (work + 1) + 1

    def part(start: int, stop: int) -> None:
        for first in range(start, stop, length):
            rows = out[first : min(first + length, stop)]
            _multiply(X.indptr[first:], X.indices, X.data, dense, rows)

    in_parts(part, len(out), work)
    return out
