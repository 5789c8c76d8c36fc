"""Runs of neighbouring columns that encode the levels of one category.

Exactly one column of a run is set in each row. Raising all of its coefficients alike therefore
moves every margin alike, and only the penalty has any curvature in that direction.
"""

import numpy as np

from proxel.arrays import Array
from proxel.matrices.design import Operator
from proxel.tolerances import TINY

_ROUNDING = 1e-9  # Of a sum of many shares.
_MOST_MISSES = 5000  # Columns that begin no run, after which the matrix is of another kind.


def one_hot_runs(design: Operator) -> tuple[Array, Array]:
    """A label for each column, and its entry in a direction that the centred rows do not see.

    Columns that are in no run have the entry zero. A sample of the rows is enough for `design`.
    """
    # A column that is `a` in the share `p` of the rows, and else zero, has the mean `a p`.
    squares = design.offsets**2 + design.variances + TINY
    totals = np.append(0.0, np.cumsum(design.offsets**2 / squares))
    labels = np.zeros(design.d, int)
    first = 0
    runs = 0
    misses = 0
    while first < design.d and misses < _MOST_MISSES:
        stop = int(np.searchsorted(totals, totals[first] + 1 - _ROUNDING))
        if stop <= design.d and totals[stop] < totals[first] + 1 + _ROUNDING:
            runs += 1
            labels[first:stop] = runs
            first = stop
        else:
            misses += 1
            first += 1
    entries = np.where(labels > 0, design.offsets / squares, 0.0)
    # Shares can add up to one by chance. The roots keep two such runs from cancelling each other.
    margins = design.multiply(np.append(entries * np.sqrt(labels), 0.0)[:, None])
    if np.abs(margins).max() > 1e3 * _ROUNDING * runs:
        entries[:] = 0.0
    return labels, entries
