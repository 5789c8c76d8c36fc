"""The words that kernels have beyond Python's. These are their meanings while Python runs them.

A loop over `each` is an ordinary loop in machine code. Python runs its body once, with a slice for
the index. The turns of such a loop must therefore be independent, a branch on the entries must be a
`where`, a sum over the turns must be `summed`, and their minimum `least`. `min`, `max`, `int` and
`math` take arrays too. Two such loops may be nested, with the help of `for_row`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from proxel.arrays import Array

# Numba checks a signed index for being negative, which stops vectorisation.
unsigned: Any = np.uint64
# By how much a kernel is slower than in machine code, for those that pause after some work.
SLOWDOWN = 1.0


def each(*ends: int) -> Iterable[Any]:
    """Like `range` with one or two arguments."""
    return (slice(*ends),)


def each_index(*ends: int) -> Iterable[Any]:
    """Like `each` but slower, for a body that computes with the index."""
    return (np.arange(*ends),)


def flat(array: Array) -> Array:
    """A view of a C-contiguous array as a vector."""
    return array.reshape(-1)


def summed(terms: Any) -> Any:
    """A number as it is, and an array's sum."""
    return np.add.reduce(terms, axis=None) if type(terms) is np.ndarray else terms


def least(terms: Any) -> Any:
    """A number as it is, and an array's least entry. Like `min`, it passes over a NaN."""
    return np.fmin.reduce(terms) if type(terms) is np.ndarray else terms


def for_row(value: Any) -> Any:
    """A number of an outer loop over `each`, as an inner one is to see it."""
    return value[:, None] if type(value) is np.ndarray else value


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A conditional expression on floats that evaluates both sides, and takes arrays too."""
    if type(condition) is np.ndarray:
        return np.where(condition, if_true, if_false)
    return if_true if condition else if_false


def prefetch(array: Array, index: int | np.integer) -> None:
    """Ask the processor to load `array.flat[index]`. An index past the end is harmless."""


def keep_scalar(index: Any) -> Any:
    """Return `index`, hidden from the optimiser so that its loop is not vectorised.

    Vector gathers are slower than plain loads, and on short loops their set-up is mispredicted.
    """
    return index
