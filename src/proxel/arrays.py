"""The array types that the whole package uses, and the norm of a vector."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # An array or a SciPy sparse matrix, which has no type information.
Values: TypeAlias = float | Array  # One number for all coordinates, or one for each.
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# A matrix of a type smaller than float32 is read in place if it has so many entries. A copy of
# fewer costs less than compiling kernels for its type.
LEAST_COMPACT = 1_000_000
_CACHE_LINE = 64  # Bytes.


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """They begin a cache line. A vector register that straddles two lines is slow to load."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE, dtype)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + size].reshape(shape)


def squared_norm(vector: Array) -> float:
    return float(vector.dot(vector))  # Half the overhead of `@`.


def norm(vector: Array) -> float:
    """The Euclidean norm, also where its square would overflow or underflow."""
    square = vector.dot(vector)
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    largest = float(np.abs(vector).max(initial=0.0))
    return (
        largest * math.sqrt(squared_norm(vector / largest)) if 0 < largest < math.inf else largest
    )


def all_finite(vector: Array) -> bool:
    """A finite sum of squares proves it, at a third of the cost of the entrywise test."""
    return math.isfinite(vector.dot(vector)) or bool(np.isfinite(vector).all())


def read_only(array: Array) -> Array:
    """A view that cannot change `array`. Kernels then compile once, writable input or not."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
