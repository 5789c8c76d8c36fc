"""Matrices of small integers, booleans or float16, which would be much larger as float64."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxel.arrays import LEAST_COMPACT, Array, Matrix

_COMPACT = np.int8, np.uint8, np.bool_, np.int16, np.float16
_BLOCK_ENTRIES = 4_000_000


def is_compact(X: Any) -> bool:
    """Whether a linear model reads it in place, although its type is a smaller one than float32."""
    if sp.issparse(X):
        return X.dtype in (np.int8, np.uint8, np.bool_) and X.nnz >= LEAST_COMPACT
    return isinstance(X, np.ndarray) and X.dtype in _COMPACT and X.size >= LEAST_COMPACT


def float_blocks(X: Matrix) -> Iterator[Matrix]:
    """All rows as floats: of a compact array some at a time, since they take eight times more."""
    if not (isinstance(X, np.ndarray) and X.dtype in _COMPACT):
        yield X
        return
    length = max(_BLOCK_ENTRIES // max(X.shape[1], 1), 1)
    for first in range(0, len(X), length):
        yield np.array(X[first : first + length], np.float64)


def product_by_blocks(X: Matrix, columns: Array) -> Array:
    products = [rows @ columns for rows in float_blocks(X)]
    return products[0] if len(products) == 1 else np.concatenate(products)


def result_type(X: Matrix) -> type[np.floating]:
    """That of an estimator's coefficients."""
    return np.float32 if X.dtype == np.float32 else np.float64
