"""What one decomposition of the weighted, centred matrix tells about least squares."""

import numpy as np
from scipy.linalg import eigh, eigvalsh, svd, svdvals

from proxel.arrays import Array
from proxel.linalg.qr import Complement, triangular_factor
from proxel.margins.moments import centre
from proxel.matrices import HasGram
from proxel.runtime.clock import check_time
from proxel.solvers.newton.direct import is_wide

_TRUSTED = 1e-8  # A Gram matrix's eigenvalue below this share of the largest has too few digits.
_MOST_ENTRIES = 2_000_000  # Of the rows that are copied at a time.


def _triangle(design: HasGram) -> Array:
    """A small matrix with the same singular values and, if it is tall, right singular vectors."""
    roots = np.sqrt(design.weights)[:, None]
    if design.n < design.d:
        columns = (roots * design.centred(slice(None))).T
        triangle = triangular_factor(columns.__getitem__, design.d, design.n)
    else:
        triangle = triangular_factor(
            lambda rows: roots[rows] * design.centred(rows), design.n, design.d
        )
    return _in_time(triangle)


def _in_time(matrix: Array) -> Array:
    """`matrix`, if time is left to decompose it. LAPACK cannot be stopped once it has begun."""
    check_time(len(matrix) ** 3)
    return matrix


def singular_values(design: HasGram) -> Array:
    """In falling order, with the rows scaled by the roots of weights that sum to one."""
    if not is_wide(design):
        squares = eigvalsh(_in_time(design.covariance[:-1, :-1]))[::-1]
        if squares[-1] > _TRUSTED * squares[0]:
            return np.sqrt(squares)
    return svdvals(_triangle(design))


def left_out_residuals(design: HasGram, targets: Array, strengths: Array) -> Array:
    """Each row's residual under the ridge fit to all other rows, by row, target and strength.

    It is the residual of the fit to all rows, divided by one minus the row's leverage.
    """
    centred = centre(targets, design.weights, bool(design.constant))[0]
    return (_by_rows if is_wide(design) else _by_columns)(design, centred, strengths)


def _by_columns(design: HasGram, targets: Array, strengths: Array) -> Array:
    squares, axes = eigh(_in_time(design.covariance[:-1, :-1]))
    if squares[0] + strengths.min() < _TRUSTED * squares[-1]:
        _, values, axes = svd(_triangle(design), full_matrices=False)
        squares = values**2
        axes = axes.T
    inverses = 1 / (squares[:, None] + strengths)
    weights = design.weights[:, None]
    cross = axes.T @ design.multiply_transposed(weights * targets)[:-1]
    solutions = (cross[:, :, None] * inverses[:, None]).reshape(len(squares), -1)
    residuals = np.empty((*targets.shape, len(strengths)))
    length = max(_MOST_ENTRIES // design.d, 1)
    for first in range(0, design.n, length):
        check_time(design.n * axes.size)
        rows = slice(first, first + length)
        rotated = design.centred(rows) @ axes
        leverages = weights[rows] * (bool(design.constant) + rotated**2 @ inverses)
        fitted = (rotated @ solutions).reshape(len(rotated), -1, len(strengths))
        residuals[rows] = (targets[rows, :, None] - fitted) / (1 - leverages[:, None])
    return residuals


def _by_rows(design: HasGram, targets: Array, strengths: Array) -> Array:
    roots = np.sqrt(design.weights)[:, None]
    frame = Complement(roots if design.constant else None)
    gram = frame.coordinates(frame.coordinates(roots * design.row_gram * roots.T).T)
    squares, axes = eigh(_in_time(gram))
    axes = frame.vectors(axes)
    inverses = 1 / (np.maximum(squares, 0.0)[:, None] + strengths)
    duals = np.tensordot(axes, (axes.T @ (roots * targets))[:, :, None] * inverses[:, None], 1)
    divisors = (roots * (axes**2 @ inverses))[:, None]
    return np.divide(duals, divisors, out=np.zeros_like(duals), where=divisors > 0)
