"""The two loops over vectors that the quasi-Newton kernels are made of."""

from proxel.arrays import Array
from proxel.compiler.jit import instead_of, unsigned


@instead_of(lambda left, right, first: left[first:] @ right[first:])
def dot(left: Array, right: Array, first: int) -> float:
    """Over the entries from `first` on."""
    total = 0.0
    for j in range(unsigned(first), unsigned(len(left))):
        total += left[j] * right[j]
    return total


def _subtract(out: Array, weight: float, row: Array, first: int) -> None:
    out[first:] -= weight * row[first:]


@instead_of(_subtract)
def subtract(out: Array, weight: float, row: Array, first: int) -> None:
    """`out -= weight * row`, over the entries from `first` on."""
    for j in range(unsigned(first), unsigned(len(out))):
        out[j] -= weight * row[j]
