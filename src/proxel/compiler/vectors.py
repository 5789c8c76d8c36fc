"""Operations on vectors: one call of NumPy or BLAS in Python, and inlined loops in machine code.

On small problems a call of BLAS from machine code would take longer than the arithmetic.
"""

from scipy.linalg.blas import dtrsv

from proxel.arrays import Array


def add_multiple(
    target: Array, at: int, scale: float, source: Array, first: int, count: int
) -> None:
    """Both vectors are contiguous float64."""
    target[at : at + count] += scale * source[first : first + count]


def add_combination(target: Array, scales: Array, rows: Array, start: int, stop: int) -> None:
    """Add `scales @ rows` to `target`, between two places of the rows."""
    target[start:stop] += scales @ rows[:, start:stop]


def add_dots(out: Array, rows: Array, vector: Array, start: int, stop: int) -> None:
    """Add `rows @ vector` to `out`, with the sums taken between two places of the rows."""
    out += rows[:, start:stop] @ vector[start:stop]


def substitute_forward(upper: Array, size: int, vector: Array) -> None:
    """In place, solve with the transpose of the leading upper triangle."""
    if size:
        vector[:size] = dtrsv(upper[:size, :size].T, vector[:size], lower=1)


def substitute_back(upper: Array, size: int, vector: Array) -> None:
    """In place, solve with the leading upper triangle."""
    if size:
        vector[:size] = dtrsv(upper[:size, :size].T, vector[:size], lower=1, trans=1)
