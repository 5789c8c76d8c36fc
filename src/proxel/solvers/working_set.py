"""The rule that chooses a working set: the coefficients that the next steps may move."""

import math
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.matrices import Design
from proxel.penalties.forms import Restrictable
from proxel.tolerances import TINY

# A zero coefficient is tried once its gradient has this share of what would make it leave zero.
# Lower values mean more columns in each step, and higher ones more steps that lack a column.
NEAR = 0.9
LEAST_ADDED = 100  # Fewer would save less than the pass that finds the next ones.
_MOST_GROWTH = 2  # The new coefficients may be so many times those in use.
_LEAST_GROWTH = 0.25  # With less, it would take many rounds to find them all.
_LEEWAY = 1.25  # So few more than that are cheaper to take now than to find in another round.


class WorkingSet(NamedTuple):
    """`is_cut` says that some coefficients were near to leaving zero, and found no place."""

    is_chosen: Array
    is_cut: bool

    def columns(self, width: int) -> Array:
        """Those that have a chosen coefficient."""
        if width == 1:
            return np.flatnonzero(self.is_chosen)
        return np.flatnonzero(self.is_chosen.reshape(-1, width).any(axis=1))


def choose_coefficients(
    penalty: Restrictable,
    design: Design,
    x: Array,
    gradient: Array,
    least_added: int = LEAST_ADDED,
    near: float = NEAR,
    preferred_size: float = math.inf,
) -> WorkingSet:
    """The nonzero and the unpenalised coefficients, and the zero ones nearest to leaving zero.

    `x` and the loss's `gradient` are flat, and end with the intercepts. There are `width` of them
    for each column, one for each output. For a multiple of `penalty`, divide the gradient by it.
    The set grows beyond `preferred_size` only if nearly so many are in use.
    """
    width = len(x) // (design.d + 1)
    size = design.d * width
    is_unpenalised = np.logical_and(*penalty.open_ends())
    is_chosen = penalty.closure((x[:size] != 0) | is_unpenalised)  # This completes any groups.
    scores = penalty.entry_scores(gradient[:size] / near)
    candidates = np.flatnonzero((scores > 0) & ~is_chosen)
    used = int(np.count_nonzero(is_chosen))
    room = max(preferred_size - used, _LEAST_GROWTH * used)
    most = max(int(min(_MOST_GROWTH * used, room)), least_added)
    is_cut = len(candidates) > max(min(_LEEWAY * most, room), most)
    if is_cut:
        # Alone, a coefficient would lower the objective by its score squared over its curvature.
        gains = scores[candidates] ** 2 / (design.variances[candidates // width] + TINY)
        candidates = candidates[np.argpartition(-gains, most)[:most]]
    is_chosen[candidates] = True
    is_chosen[scores.argmax()] = True  # A working set is never empty.
    return WorkingSet(penalty.closure(is_chosen), is_cut)
