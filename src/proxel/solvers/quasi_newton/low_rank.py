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
        self._vectors, self._factor = vectors, middle
        self._inverses, self._weights = np.empty(len(middle)), np.empty(len(middle))
        if not _factorise(middle, self._inverses):
            raise np.linalg.LinAlgError("The remembered steps are dependent.")

    def times(self, vector: Array) -> Array:
        self._vectors.dot(vector, self._weights)
        _solve(self._factor, self._inverses, self._weights)
        return self._weights.dot(self._vectors)


@kernel
def _factorise(matrix: Array, inverses: Array) -> bool:
    """`L D L'` of an even size: `L D` below the diagonal, and `1 / D`. False at a zero pivot."""
    size = len(matrix)
    for k in range(0, size, 2):  # Blocks of two by two halve the loads.
        for i in range(k, size, 2):
            a = b = c = d = 0.0
            for j in range(unsigned(k)):
                left, right = matrix[k, j] * inverses[j], matrix[k + 1, j] * inverses[j]
                a, b = a + matrix[i, j] * left, b + matrix[i, j] * right
                c, d = c + matrix[i + 1, j] * left, d + matrix[i + 1, j] * right
            matrix[i, k] -= a
            matrix[i, k + 1] -= b
            matrix[i + 1, k] -= c
            matrix[i + 1, k + 1] -= d
        inverses[k] = 1 / matrix[k, k]
        ratio = matrix[k + 1, k] * inverses[k]
        for i in range(k + 1, size):
            matrix[i, k + 1] -= ratio * matrix[i, k]
        inverses[k + 1] = 1 / matrix[k + 1, k + 1]
        if not (0 < abs(inverses[k]) < math.inf and 0 < abs(inverses[k + 1]) < math.inf):
            return False
    return True


@kernel
def _solve(factor: Array, inverses: Array, vector: Array) -> None:
    for k in range(len(vector)):
        vector[k] = (vector[k] - dot(factor[k], vector, k)) * inverses[k]
    for k in range(len(vector)):
        vector[k] /= inverses[k]
    for k in range(len(vector) - 1, -1, -1):
        vector[k] *= inverses[k]
        subtract(vector, vector[k], factor[k], k)
