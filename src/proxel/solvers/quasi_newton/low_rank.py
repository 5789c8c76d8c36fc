"""The low-rank term in the compact form of an L-BFGS matrix.

The compact form is a multiple of the identity less `V' inverse(K) V`, where `V` has two rows for
each remembered step. `K` is small, symmetric and indefinite. It is factorised once as `L D L'`,
after which a product costs two passes over `V` and two triangular solves.
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel, unsigned
from proxel.solvers.quasi_newton.rows import dot, subtract


class LowRank:
    """The matrix `V' inverse(K) V`, where `V` is `vectors` and `K` is `middle`.

    `middle` is overwritten by its factors. No pivoting is needed, because each leading block of
    `K` is that of a BFGS matrix with fewer updates.
    """

    def __init__(self, vectors: Array, middle: Array) -> None:
        self._vectors = vectors
        self._factor = middle
        self._inverse_pivots = np.empty(len(middle))
        self._scratch = np.empty(len(middle))
        if not _factorise(middle, self._inverse_pivots):
            raise np.linalg.LinAlgError("The remembered steps are dependent.")

    def times(self, vector: Array) -> Array:
        self._vectors.dot(vector, self._scratch)
        _solve(self._factor, self._inverse_pivots, self._scratch)
        return self._scratch.dot(self._vectors)


@kernel
def _factorise(matrix: Array, inverse_pivots: Array) -> bool:
    """Factorise a matrix of even size as `L D L'`, and return whether every pivot was usable.

    `L D` overwrites the lower triangle, and `1 / D` goes to `inverse_pivots`. The work is done in
    blocks of two by two, which halves the reads from memory.
    """
    size = len(matrix)
    for k in range(0, size, 2):
        # Subtract from columns k and k + 1 what the earlier columns contribute to them.
        for i in range(k, size, 2):
            top_left = top_right = bottom_left = bottom_right = 0.0
            for j in range(unsigned(k)):
                left = matrix[k, j] * inverse_pivots[j]
                right = matrix[k + 1, j] * inverse_pivots[j]
                top_left += matrix[i, j] * left
                top_right += matrix[i, j] * right
                bottom_left += matrix[i + 1, j] * left
                bottom_right += matrix[i + 1, j] * right
            matrix[i, k] -= top_left
            matrix[i, k + 1] -= top_right
            matrix[i + 1, k] -= bottom_left
            matrix[i + 1, k + 1] -= bottom_right
        # Then eliminate column k from column k + 1.
        inverse_pivots[k] = 1 / matrix[k, k]
        ratio = matrix[k + 1, k] * inverse_pivots[k]
        for i in range(k + 1, size):
            matrix[i, k + 1] -= ratio * matrix[i, k]
        inverse_pivots[k + 1] = 1 / matrix[k + 1, k + 1]
        if not (
            0 < abs(inverse_pivots[k]) < math.inf and 0 < abs(inverse_pivots[k + 1]) < math.inf
        ):
            return False
    return True


@kernel
def _solve(factor: Array, inverse_pivots: Array, vector: Array) -> None:
    """Overwrite `vector` by `inverse(K) vector`: solve with `L D`, multiply by `D`, solve back."""
    for k in range(len(vector)):
        vector[k] = (vector[k] - dot(factor[k], vector, k)) * inverse_pivots[k]
    for k in range(len(vector)):
        vector[k] /= inverse_pivots[k]
    for k in range(len(vector) - 1, -1, -1):
        vector[k] *= inverse_pivots[k]
        subtract(vector, vector[k], factor[k], k)
