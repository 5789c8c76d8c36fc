"""An operation on short vectors, for which machine code has instructions of its own."""

from proxel.arrays import Array


def add_multiple(
    target: Array, at: int, scale: float, source: Array, first: int, count: int
) -> None:
    """Both vectors are contiguous float64."""
    target[at : at + count] += scale * source[first : first + count]
