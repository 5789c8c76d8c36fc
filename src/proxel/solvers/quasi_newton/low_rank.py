"""The low-rank term of a compact quasi-Newton matrix."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel, unsigned
from proxel.solvers.quasi_newton.rows import dot, subtract


class LowRank:
    """`V' inverse(K) V`. The symmetric `K` is overwritten by its factors.

    No pivoting is needed: each leading block of `K` is that of a BFGS matrix with fewer updates.
    """

    def __init__(self, vectors: Array, middle: Array) -> None:
        self._vectors, self._factor, self._weights = vectors, middle, np.empty(len(middle))
        if not _factorise(middle):
            raise np.linalg.LinAlgError("The remembered steps are dependent.")

    def times(self, vector: Array) -> Array:
        self._vectors.dot(vector, self._weights)
        _solve(self._factor, self._weights)
        return self._weights.dot(self._vectors)


@kernel
def _factorise(matrix: Array) -> bool:
    """`L D L'` of an even size, with `D L'` in the upper triangle. False if a pivot vanishes."""
    size = len(matrix)
    for k in range(0, size, 2):  # Two pivots at a time halve the sweeps over the rest.
        first, second = matrix[k], matrix[k + 1]
        subtract(second, first[k + 1] / first[k], first, k + 1)
        if not (0 < abs(first[k]) < math.inf and 0 < abs(second[k + 1]) < math.inf):
            return False
        for i in range(k + 2, size, 2):
            a, b = first[i] / first[k], second[i] / second[k + 1]
            c, d = first[i + 1] / first[k], second[i + 1] / second[k + 1]
            for j in range(unsigned(i), unsigned(size)):
                above, below = first[j], second[j]
                matrix[i, j] -= a * above + b * below
                matrix[i + 1, j] -= c * above + d * below
    return True


@kernel
def _solve(factor: Array, vector: Array) -> None:
    for k in range(len(vector)):
        subtract(vector, vector[k] / factor[k, k], factor[k], k + 1)
    for k in range(len(vector) - 1, -1, -1):
        vector[k] = (vector[k] - dot(factor[k], vector, k + 1)) / factor[k, k]
