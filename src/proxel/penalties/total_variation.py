"""Total variation in one dimension."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.checks import check_number
from proxel.compiler.jit import kernel
from proxel.docstrings import documented
from proxel.penalties.base import SHARED_PARAMETERS, Penalty


@kernel
def _denoise(y: Array, weight: float, knots: Array, limits: Array, out: Array) -> None:
    """Johnson's dynamic programme, in linear time.

    The best cost of the first entries, as a function of the last one, has a piecewise linear
    derivative. A knot holds a position, and the change of slope and of offset there.
    """
    first = last = len(y)
    edge = 0.0
    for k in range(len(y)):
        level = -weight if k < len(y) - 1 else 0.0
        slope, offset = 1.0, -edge - y[k]
        while first < last and slope * knots[first, 0] + offset <= level:
            slope, offset, first = slope + knots[first, 1], offset + knots[first, 2], first + 1
        limits[k, 0] = (level - offset) / slope
        first -= 1
        knots[first, 0], knots[first, 1], knots[first, 2] = limits[k, 0], slope, offset + weight

        slope, offset = 1.0, edge - y[k]
        while first + 1 < last and slope * knots[last - 1, 0] + offset >= weight:
            last -= 1
            slope, offset = slope - knots[last, 1], offset - knots[last, 2]
        limits[k, 1] = (weight - offset) / slope
        knots[last, 0], knots[last, 1], knots[last, 2] = limits[k, 1], -slope, weight - offset
        last, edge = last + 1, weight
    out[-1] = limits[-1, 0]
    for k in range(len(y) - 2, -1, -1):
        out[k] = min(max(out[k + 1], limits[k, 0]), limits[k, 1])


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True)
class TotalVariation(Penalty):
    """A penalty that favours piecewise constant vectors: ``strength * sum(|x[k + 1] - x[k]|)``.

    It is for `minimize` and `FiniteSum`, and the variable must be a vector.

    References
    ----------
    L. I. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal
    algorithms", 1992.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import TotalVariation
    >>> TotalVariation(1.0).prox(np.array([1.1, 0.9, 5.1, 4.9]), step=1.0).round(3).tolist()
    [1.5, 1.5, 4.5, 4.5]
    """

    strength: float

    def __post_init__(self) -> None:
        check_number("strength", self.strength)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 1:
            raise ValueError(f"TotalVariation needs a vector; got shape {shape}.")

    def value(self, x: Array) -> float:
        return self.strength * float(np.abs(np.diff(x)).sum())

    def prox(self, x: Array, step: float) -> Array:
        self.check_shape(x.shape)
        mean = x.mean(dtype=np.float64)
        centred, out, weight = x - mean, np.zeros(len(x)), float(step * self.strength)
        if weight < np.abs(np.cumsum(centred)).max():  # From there on the answer is constant.
            _denoise(centred, weight, np.empty((2 * len(x), 3)), np.empty((len(x), 2)), out)
        return out + mean
