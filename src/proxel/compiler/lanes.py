"""Arithmetic on `WIDTH` numbers at once, so that a kernel solves that many small systems together.

Lanes take `+`, `-`, `*` and `/`. In machine code they are vector registers, and in Python arrays.
"""

import numpy as np

from proxel.arrays import Array, aligned_zeros

WIDTH = 16


def zero_lanes(rows: int) -> Array:
    """An array for `load` and `store`, in which no vector straddles two cache lines."""
    return aligned_zeros((rows, WIDTH))


def load(array: Array, row: int) -> Array:
    return array[row].copy()


def store(array: Array, row: int, values: Array) -> None:
    array[row] = values


def spread(number: float) -> Array:
    """`number` in every lane."""
    return np.full(WIDTH, number)


def root(values: Array) -> Array:
    return np.sqrt(values)


def if_above(left: Array, right: Array, value: Array) -> Array:
    """`value` in the lanes where `left > right`, and zero in the others."""
    return np.where(left > right, value, 0.0)
