"""Which columns are constant but for rounding.

Such a column, as a sum of shares is, carries no information. Left as it is, its rounding errors
would be fitted like any other signal, with a coefficient of 1e15.
"""

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array
from proxel.tolerances import EPS

# A value that took a few dozen operations to compute is off by up to this share of its size.
_DOUBLE_ROUNDING = 100 * EPS
# Single precision has no such digits to spare: latitudes within one street differ by 100 roundings.
_SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)


def is_constant(means: Array, variances: Array, dtype: DTypeLike) -> Array:
    """Whether each column's deviation is no more than the rounding of its mean."""
    rounding = _SINGLE_ROUNDING if dtype == np.float32 else _DOUBLE_ROUNDING
    return np.sqrt(np.maximum(variances, 0.0)) <= rounding * np.abs(means)
