"""The dot product and the vector update that the quasi-Newton kernels are made of.

Both are explicit loops, because a kernel may not allocate the temporaries that NumPy would.
"""

from proxel.arrays import Array
from proxel.compiler.jit import instead_of, unsigned


@instead_of(lambda left, right, count: left[:count] @ right[:count])
def dot(left: Array, right: Array, count: int) -> float:
    """Return the dot product of the first `count` entries."""
    total = 0.0
    for j in range(unsigned(count)):
        total += left[j] * right[j]
    return total


def _subtract(out: Array, weight: float, row: Array, count: int) -> None:
    out[:count] -= weight * row[:count]


@instead_of(_subtract)
def subtract(out: Array, weight: float, row: Array, count: int) -> None:
    """Subtract `weight * row` from the first `count` entries of `out`."""
    for j in range(unsigned(count)):
        out[j] -= weight * row[j]
