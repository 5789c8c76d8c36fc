"""Residuals in twice the working precision, for fits so close that rounding would swamp them."""

import numpy as np

from proxel.arrays import Array, read_only
from proxel.compiler.elementary import product_error, sum_error
from proxel.compiler.jit import kernel
from proxel.matrices.lines import DenseRows, Lines


@kernel
def _add_products(rows: Lines, coefficients: Array, intercepts: Array, totals: Array) -> None:
    """Ogita, Rump and Oishi's compensated dot product."""
    for i in range(len(totals)):
        start, stop = rows.span(i)
        for k in range(totals.shape[1]):
            total, lost = sum_error(totals[i, k], intercepts[k])
            for position in range(start, stop):
                j, value = rows.entry(i, position)
                product, of_product = product_error(value, coefficients[j, k])
                total, of_sum = sum_error(total, product)
                lost += of_product + of_sum
            totals[i, k] = sum_error(total, lost)[0]


def precise_residuals(rows: Lines, coefficients: Array, intercepts: Array, targets: Array) -> Array:
    """`rows @ coefficients + intercepts - targets`, right to the last digit of the result."""
    residuals = np.ascontiguousarray(-targets)
    _add_products(rows, np.ascontiguousarray(coefficients), intercepts.copy(), residuals)
    return residuals


def precise_dot(vector: Array, matrix: Array) -> Array:
    """`vector @ matrix`, right to the last digit of the result."""
    row = DenseRows(read_only(np.array(vector, ndmin=2)), np.zeros(len(vector)))
    zeros = np.zeros(matrix.shape[1])
    return precise_residuals(row, matrix, zeros, zeros[None])[0]
