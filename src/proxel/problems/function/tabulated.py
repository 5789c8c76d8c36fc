"""A separable penalty as a table, on which a kernel does the work of a dozen NumPy calls."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, kernel
from proxel.penalties.forms import Separable

L1, L2, LOWER, UPPER = range(4)


class TabulatedPenalty:
    """A face is where the coordinates at a bound or a kink stay there, and no other meets one."""

    def __init__(self, penalty: Separable, units: Array) -> None:
        """The penalty as a function of `x / units`. Powers of two keep the bounds exact."""
        l1, l2, lower, upper = penalty.columns
        self.has_l2 = penalty.has_l2
        self._table = np.array([l1 * units, l2 * units * units, lower / units, upper / units])
        self.l2 = self._table[L2]

    def face(self, x: Array, gradient: Array) -> tuple[Array, Array, int, bool]:
        """The least subgradient; 1 at free coordinates; how many are held; whether they stay."""
        slope, free = np.empty(len(x)), np.empty(len(x))
        held, is_settled = _face(self._table, x, gradient, slope, free)
        return slope, free, held, is_settled

    def prox(self, x: Array, step: float) -> Array:
        moved = np.empty(len(x))
        _prox(self._table, x, step, moved)
        return moved

    def move(self, x: Array, direction: Array, share: float) -> tuple[Array, float, bool]:
        """`x - share * direction` cut to the face of `x`; the penalty there; whether it was cut."""
        moved = np.empty(len(x))
        value, is_cut = _move(self._table, x, direction, share, moved)
        return moved, value, is_cut


@kernel
def _face(table: Array, x: Array, gradient: Array, slope: Array, free: Array) -> tuple[int, bool]:
    held, is_settled = 0, True
    for j in range(len(x)):
        l1, least = table[L1, j], gradient[j] + table[L2, j] * x[j]
        if x[j] != 0:
            least += math.copysign(l1, x[j])
        else:
            least = 0.0 if abs(least) <= l1 else least - math.copysign(l1, least)
        if (x[j] <= table[LOWER, j] and least > 0) or (x[j] >= table[UPPER, j] and least < 0):
            least *= 0.0  # An infinite gradient must show.
        lower, upper = _ends(table, j, x[j])
        is_free = lower < x[j] < upper
        slope[j], free[j] = least, is_free
        held += not is_free
        is_settled &= is_free or least == 0
    return held, is_settled


@kernel
def _prox(table: Array, x: Array, step: float, moved: Array) -> None:
    for j in range(len(x)):
        size = max(abs(x[j]) - step * table[L1, j], 0.0) / (1 + step * table[L2, j])
        moved[j] = min(max(math.copysign(size, x[j]), table[LOWER, j]), table[UPPER, j]) + 0.0


@kernel
def _move(
    table: Array, x: Array, direction: Array, share: float, moved: Array
) -> tuple[float, bool]:
    value, is_cut = 0.0, False
    for j in range(len(x)):
        lower, upper = _ends(table, j, x[j])
        new = x[j] - share * direction[j]
        if new < lower or new > upper:
            new, is_cut = lower if new < lower else upper, True
        moved[j] = new
        value += abs(new) * (table[L1, j] + table[L2, j] * abs(new) / 2)
    return value, is_cut


@inlined
def _ends(table: Array, j: int, entry: float) -> tuple[float, float]:
    """Of the interval around `entry` on which the penalty is smooth."""
    lower = table[LOWER, j]
    upper = table[UPPER, j]
    has_kink = table[L1, j] > 0
    return (
        0.0 if has_kink and lower < 0 <= entry else lower,
        0.0 if has_kink and entry <= 0 < upper else upper,
    )
