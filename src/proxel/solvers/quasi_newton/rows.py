"""The two loops over vectors that the quasi-Newton kernels are made of."""

from proxel.arrays import Array
from proxel.compiler.jit import instead_of, unsigned


@instead_of(lambda left, right, count: left[:count] @ right[:count])
def dot(left: Array, right: Array, count: int) -> float:
    """Over the first `count` entries."""
    total = 0.0
    for j in range(unsigned(count)):
        total += left[j] * right[j]
    return total


def _subtract(out: Array, weight: float, row: Array, count: int) -> None:
    out[:count] -= weight * row[:count]


@instead_of(_subtract)
def subtract(out: Array, weight: float, row: Array, count: int) -> None:
    """`out -= weight * row`, over the first `count` entries."""
    for j in range(unsigned(count)):
        out[j] -= weight * row[j]
