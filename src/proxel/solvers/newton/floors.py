"""The least curvatures that keep a Newton step finite where the loss is flat."""

import numpy as np

from proxel.arrays import Array, Values
from proxel.losses.base import Loss
from proxel.margins.objective import LinearPoint
from proxel.matrices import Design

# As shares of an ordinary curvature. Both shrink with the objective, as a nearly separated model's
# true curvature does. A dense Hessian can bear a floor near its rounding, and sweeps cannot.
_OF_HESSIANS = 1e-12
_OF_SWEEPS = 1e-6
_NEARLY_WHOLE = 0.7  # A line search that keeps this share of a step shows a good model.


def column_floor(design: Design, loss: Loss, fun: float) -> Array:
    """For a Hessian's diagonal: a number for each column, and then for the constant."""
    variances = design.all_variances
    floor = np.where(variances == 0, 1.0, 0.0)
    if not loss.is_quadratic:
        unit = loss.margin_unit
        floor += _OF_HESSIANS * min(fun / unit, 1.0) / unit * variances
    return floor


def diagonal_floor(point: LinearPoint, design: Design, width: int, l2: Values) -> Array:
    """The same for each coefficient, plus the curvature `l2` of the penalised ones."""
    floor = column_floor(design, point.objective.samples.loss, point.fun).repeat(width)
    floor[:-width] += l2
    return floor


def row_floor(loss: Loss, fun: float) -> float:
    """For the curvature of each row in coordinate descent."""
    return min(_OF_SWEEPS * loss.smoothness, fun / loss.margin_unit**2) + 1e-100


def floored_curvatures(point: LinearPoint) -> Array:
    return np.maximum(point.curvatures, row_floor(point.objective.samples.loss, point.fun))


class CurvatureFloor:
    """A higher floor for the rows, as a share of their mean, while steps keep going too far."""

    def __init__(self, share: float = 0.0) -> None:
        self.share = share

    def adapt(self, step_share: float) -> None:
        """Raise it after a step that was cut short, and else lower it, as Marquardt does."""
        if step_share > _NEARLY_WHOLE:
            self.share /= 4
        else:
            self.share = min(max(4 * self.share, 1e-2), 1.0)
