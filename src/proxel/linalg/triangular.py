"""Small Cholesky factors for kernels, built a row at a time. The diagonal is stored inverted."""

import math

from proxel.arrays import Array
from proxel.compiler.jit import inlined, keep_scalar, unsigned

LEAST_PIVOT = 1e-13  # Relative to the diagonal entry. Below it, a pivot is rounding.


@inlined
def _eliminate(lower: Array, size: int, vector: Array) -> None:
    for j in range(unsigned(size)):
        rest = vector[j]
        for k in range(j):
            rest -= lower[j, keep_scalar(k)] * vector[k]
        vector[j] = rest * lower[j, j]


@inlined
def extend(lower: Array, size: int) -> bool:
    """Turn row `size`, which holds the matrix's entries, into the factor's. False if dependent."""
    row = lower[size]
    _eliminate(lower, size, row)
    pivot = row[size]
    least = LEAST_PIVOT * row[size]
    for k in range(unsigned(size)):
        pivot -= row[keep_scalar(k)] * row[k]
    row[size] = 1.0 / math.sqrt(max(pivot, least))
    return pivot > least


@inlined
def solve(lower: Array, size: int, vector: Array) -> None:
    """Multiply the first `size` entries of `vector` by the inverse of the matrix."""
    _eliminate(lower, size, vector)
    for back in range(size):
        j = unsigned(size - 1 - back)
        solved = vector[j] = vector[j] * lower[j, j]
        for k in range(j):
            vector[keep_scalar(k)] -= solved * lower[j, k]
