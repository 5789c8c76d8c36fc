"""How kernels read a dense matrix in the type in which it is stored."""

from typing import Any

import numpy as np

from proxel.arrays import Array, read_only


def for_kernels(X: Array) -> Array:
    """A view for `widen`. Numba has no float16, so that goes as the uint16 of its bits."""
    if X.dtype == np.bool_:
        X = X.view(np.uint8)
    if X.dtype == np.float16:
        X = X.view(np.uint16)
    return read_only(X)


def widen(entry: Any) -> Any:
    """An entry of what `for_kernels` gave, as a float64. An infinite float16 may become NaN."""
    return np.float64(entry.view(np.float16) if entry.dtype == np.uint16 else entry)
