"""Products and ridge regressions on the known entries of a matrix."""

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array
from proxel.compiler.jit import iterative_kernel, kernel
from proxel.compiler.lapack import add_column_products, row_products
from proxel.linalg.triangular import extend, solve
from proxel.runtime.threads import in_parts


@kernel
def _products(left: Array, right: Array, rows: Array, columns: Array, out: Array) -> None:
    for place in range(len(out)):
        first = left[rows[place]]
        second = right[columns[place]]
        total = 0.0
        for k in range(len(first)):
            total += first[k] * second[k]
        out[place] = total


def products_at(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    """Some entries of `left @ right.T`."""
    left = np.ascontiguousarray(left)
    right = np.ascontiguousarray(right)
    out = np.empty(len(rows))

    def part(a: int, b: int) -> None:
        _products(left, right, rows[a:b], columns[a:b], out[a:b])

    in_parts(part, len(out), len(out) * left.shape[1])
    return out


@iterative_kernel
def _ridge_rows(
    pointers: Array,
    indices: Array,
    values: Array,
    features: Array,
    out: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """A row with fewer entries than features solves the smaller, dual system."""
    (buffer, gram, dual), width = scratch, features.shape[1]
    for i in range(len(out)):
        start, count = pointers[i], pointers[i + 1] - pointers[i]
        own = buffer[:count]
        size = min(count, width)
        code = out[i]
        if not count:
            continue
        for place in range(count):
            source = features[indices[start + place]]
            for k in range(width):
                own[place, k] = source[k]
        if count < width:
            row_products(own, own, gram)
        else:
            gram[:] = 0.0
            add_column_products(own, own, gram)
        for k in range(size):
            gram[k, k] += 1.0
            extend(gram, k)
        for place in range(count):
            dual[place] = values[start + place]
        if count < width:
            solve(gram, size, dual)
        for place in range(count):
            for k in range(width):
                code[k] += dual[place] * own[place, k]
        if count >= width:
            solve(gram, size, code)


def ridge_rows(matrix: sp.csr_array, features: Array, strengths: Array) -> Array:
    """For each row, the minimiser of `|features a - row|^2 + strengths . a^2` on its entries."""
    roots, width = np.sqrt(strengths), features.shape[1]
    features, out = np.ascontiguousarray(features / roots), np.zeros((matrix.shape[0], width))
    pointers, indices = matrix.indptr.astype(np.intp), matrix.indices.astype(np.uint32)
    longest = int(np.diff(pointers).max())

    def part(first: int, last: int) -> None:
        a, b = np.searchsorted(pointers[:-1], [first, last])
        scratch = np.empty((longest, width)), np.empty((width, width)), np.empty(longest)
        _ridge_rows(pointers[a : b + 1], indices, matrix.data, features, out[a:b], scratch)

    if width and matrix.nnz:
        in_parts(part, matrix.nnz, matrix.nnz * width * (3 + width / 10))
    return out / roots
