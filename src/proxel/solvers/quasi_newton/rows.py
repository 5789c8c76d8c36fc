"""The dot product and the vector update that the quasi-Newton kernels are made of.

Both are explicit loops, because a kernel may not allocate the temporaries that NumPy would.
"""

from proxel.arrays import Array
from proxel.compiler.jit import each, inlined, summed, unsigned


@inlined
def dot(left: Array, right: Array, count: int) -> float:
    """Return the dot product of the first `count` entries."""
    total = 0.0
    for j in each(unsigned(count)):
        total += summed(left[j] * right[j])
    return total


@inlined
def subtract(out: Array, weight: float, row: Array, count: int) -> None:
    """Subtract `weight * row` from the first `count` entries of `out`."""
    for j in each(unsigned(count)):
        out[j] -= weight * row[j]
