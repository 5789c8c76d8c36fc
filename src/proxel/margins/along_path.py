"""The margins of many solutions on the same rows."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.matrices.compact import product_by_blocks

_MOST_MARGINS = 1_000_000  # At a time, which bounds their memory.
_FEW_COLUMNS = 0.1  # Below this share, copying the columns in use beats multiplying by all.


def margins_along(X: Matrix, x: Array) -> Iterator[Array]:
    """The margins without offsets, some solutions at a time, by rows, solutions and outputs.

    The axes of `x` are the solutions, the features followed by any intercept, and the outputs.
    """
    n, d = X.shape
    w = x[:, :d]
    intercepts = x[:, d:].sum(axis=1)
    used = np.flatnonzero(w.any(axis=(0, 2)))
    if len(used) < _FEW_COLUMNS * d and not sp.issparse(X):
        X = X[:, used]
        w = w[:, used]
    length = max(_MOST_MARGINS // (n * x.shape[2]), 1)
    for first in range(0, len(w), length):
        some = w[first : first + length]
        count, features, outputs = some.shape
        by_column = some.swapaxes(0, 1).reshape(features, count * outputs)
        products = product_by_blocks(X, by_column)
        yield products.reshape(n, count, outputs) + intercepts[first : first + length]
