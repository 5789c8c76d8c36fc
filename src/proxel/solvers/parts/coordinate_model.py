"""Coordinate descent on a quadratic model of a linear model's loss, one class at a time.

The intercept is minimised out after every move, which centres each column implicitly: a move
costs only the column's nonzeros, and `shift` carries the rest.
"""

from dataclasses import dataclass

import numpy as np

from proxel.core.arrays import Array
from proxel.core.jit import Compilable, kernel
from proxel.matrices import Lines, products
from proxel.penalties.shrinkage import Shrinkage
from proxel.problems.linear import LinearObjective


@dataclass(frozen=True)
class _Quadratic(Compilable):
    """The proximal term of the intercept acts as one more row, with entries `pending`."""

    row_curvatures: Array
    moments: Array
    curvatures: Array
    pending: Array
    extra_curvature: float
    inverse_total: float


@kernel
def _sweep(
    columns: Lines,
    order: Array,
    model: _Quadratic,
    shrink: Shrinkage,
    ridge: float,
    pull: Array,
    w: Array,
    residuals: Array,
    shift: float,
) -> float:
    extra = len(residuals) - 1
    for j in order:
        start, stop = columns.span(j)
        slope = model.pending[j] * residuals[extra] + shift * model.moments[j]
        for position in range(start, stop):
            i, value = columns.entry(j, position)
            slope += value * residuals[i]
        step = 1.0 / (model.curvatures[j] + ridge + 1e-300)
        moved = shrink.apply(w[j] - step * (slope + ridge * w[j] - pull[j]), step)
        change = moved - w[j]
        if change != 0.0:
            w[j] = moved
            for position in range(start, stop):
                i, value = columns.entry(j, position)
                residuals[i] += change * value * model.row_curvatures[i]
            residuals[extra] += change * model.pending[j] * model.extra_curvature
            shift -= change * model.moments[j] * model.inverse_total
    return shift


class CoordinateModel:
    """`slopes . u + curvatures . u^2 / 2 + h + kappa/2 |x - centre|^2`, for margin changes `u`."""

    def __init__(self, objective: LinearObjective, curvatures: Array, kappa: float) -> None:
        design = objective.design
        self._objective, self._kappa = objective, kappa
        moments, squares = products.column_moments(
            design.columns, False, design.d, design.entries, curvatures
        )
        extra = kappa / design.constant**2 if design.constant else 0.0
        inverse_total = 1 / (curvatures.sum() + extra) if design.constant else 0.0
        moments += extra * design.pending
        squares += extra * design.pending**2
        centred = np.maximum(squares - moments * (moments * inverse_total), 1e-12 * squares)
        self._model = _Quadratic(curvatures, moments, centred, design.pending, extra, inverse_total)

    def sweep(self, x: Array, slopes: Array, centre: Array, order: Array) -> Array:
        """Minimise over each coordinate in `order` once, starting from `x`."""
        design, penalty, model = self._objective.design, self._objective.penalty, self._model
        residuals = np.append(
            slopes, model.extra_curvature * design.constant * (x[-1] - centre[-1])
        )
        shift, moved = -residuals.sum() * model.inverse_total, x.copy()
        ridge, pull = penalty.l2 + self._kappa, self._kappa * centre
        shift = _sweep(
            design.columns, order, model, penalty.shrinkage, ridge, pull, moved, residuals, shift
        )
        if design.constant:
            moved[-1] += (shift + design.pending @ (moved - x)[:-1]) / design.constant
        return moved
