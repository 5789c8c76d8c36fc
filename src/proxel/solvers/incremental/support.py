"""The hinge loss's dual problem, solved exactly on the rows near the margin."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.matrices import HasGram
from proxel.solvers.incremental.active_set import BoxQuadratic
from proxel.solvers.incremental.sweeps import Sweeps

_MOST_ROWS = 2000
_STIFFNESS = 1e3  # Of the constraint that the duals sum to zero, beside a row's squared norm.


def _is_free(sweeps: Sweeps) -> Array:
    sizes = np.abs(sweeps.duals)
    return (sizes > 0) & (sizes < 1)


def _row_count(sweeps: Sweeps) -> int:
    """The free support vectors, and room for others to join them."""
    design, free = sweeps.design, int(np.count_nonzero(_is_free(sweeps)))
    return min(free + min(free, design.d) + 64, int(np.count_nonzero(sweeps.samples.weights)))


def exact_cost(sweeps: Sweeps) -> float:
    """The time of `solve_near_margin`, in the units of `Sweeps.work`."""
    design, m = sweeps.design, _row_count(sweeps)
    if m > _MOST_ROWS or m * design.d > max(design.entries, _MOST_ROWS**2):
        return math.inf
    return m * design.d * (2 + m / 40) + m * m * (3 + min(m, design.d) / 8)


def solve_near_margin(sweeps: Sweeps, margins: Array, tolerance: float) -> None:
    """Move the duals that are free, or most in the wrong, or nearest to being so."""
    design = sweeps.design
    y = sweeps.samples.targets
    weights = sweeps.samples.weights
    excess = y * margins - 1
    comfort = np.where(sweeps.duals == 0, excess, -excess)
    comfort[_is_free(sweeps)], comfort[weights == 0] = -np.inf, np.inf
    count = _row_count(sweeps)
    rows = np.argpartition(comfort, count - 1)[:count]

    block = offered(design, HasGram).centred(rows)
    H = block @ block.T
    stiffness = 0.0
    if design.constant:
        stiffness = _STIFFNESS * max(H.trace() / count, 1 / sweeps.step)
    H += stiffness
    # In these units `w` is minus the rows' sum, and the gradient is a distance from the margin.
    units, y = sweeps.step * weights[rows], y[rows]
    x = first = units * sweeps.duals[rows]
    dual = BoxQuadratic(H, x, y - margins[rows], (-units * (y > 0), units * (y < 0)))
    for _ in range(3):  # The method of multipliers, with the intercept as the multiplier.
        shift = stiffness * sweeps.step * sweeps.imbalance
        dual.gradient += shift
        before, x = x, dual.minimise(tolerance)
        total = float((x - before).sum())
        sweeps.intercept -= shift + stiffness * total
        sweeps.imbalance += total / sweeps.step

    sweeps.duals[rows] = x / units
    sweeps.w -= (x - first) @ block
    sweeps.objective.passes += 2 * count / design.n
