"""Coordinate descent on a quadratic, with a group or a cluster as one coordinate.

`gradient` is the quadratic's at the start, and `image` must be blank.
"""

import math
from typing import NamedTuple

from proxel.arrays import Array
from proxel.compiler.jit import inlined, iterative_kernel
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.solvers.structures.quadratics import Quadratic, move_together, slope_together
from proxel.tolerances import TINY


@iterative_kernel
def bound_groups(
    hessian: Quadratic, members: Array, starts: Array, image: Array, out: Array
) -> None:
    """The less of Gershgorin's and Frobenius's bound on the curvature within each group."""
    for g in range(len(out)):
        own = members[starts[g] : starts[g + 1]]
        largest = 0.0
        squares = 0.0
        for j in own:
            hessian.move_along(j, 1.0, image)
            total = 0.0
            for other in own:
                entry = hessian.slope_along(other, image)
                total = total + abs(entry)
                squares = squares + entry * entry
            hessian.clear_along(j, image)
            largest = max(largest, total)
        out[g] = (min(largest, math.sqrt(squares)) if squares > TINY else largest) + TINY


class Groups(NamedTuple):
    """Group `g` has `members[starts[g]:starts[g + 1]]`, and a curvature of at most `bounds[g]`."""

    members: Array
    starts: Array
    bounds: Array
    strengths: Array
    l2: float


@iterative_kernel
def sweep_groups(
    hessian: Quadratic,
    groups: Groups,
    shrink: Shrinkage,
    x: Array,
    gradient: Array,
    reduction: float,
    most: int,
    image: Array,
    targets: Array,
) -> bool:
    """Whether the moves shrank by `reduction`. It gives up once `most` sweeps look too few."""
    goal = before = math.inf
    for sweep in range(most):
        moved = 0.0
        for g in range(len(groups.bounds)):
            own = groups.members[groups.starts[g] : groups.starts[g + 1]]
            bound = groups.bounds[g]
            is_used = False
            squares = 0.0
            for j in own:
                is_used |= x[j] != 0.0
            if not is_used and sweep % 4:
                continue
            for j in own:
                slope = gradient[j] + hessian.slope_along(j, image)
                targets[j] = shrink.apply(j, bound * x[j] - slope, 1.0)
                squares += targets[j] * targets[j]
            kept = max(1.0 - groups.strengths[g] / (math.sqrt(squares) + TINY), 0.0)
            for j in own:
                new = kept * targets[j] / (bound + groups.l2) if kept else 0.0
                if new != x[j]:
                    hessian.move_along(j, new - x[j], image)
                    moved = moved + bound * (new - x[j]) ** 2
                    x[j] = new
        if not sweep:
            goal = reduction * reduction * moved
        if not moved > goal:
            return True
        if sweep % 4 == 3 and moved * (moved / before) ** float(most - sweep) > goal:
            return False
        before = moved
    return False


class Clusters(NamedTuple):
    """Nonzero coefficients, largest first. Those of cluster `c` have the magnitude `levels[c]`."""

    members: Array
    signs: Array
    starts: Array
    levels: Array


@inlined
def _settle(
    clusters: Clusters, c: int, correlation: float, curvature: float, totals: Array, order: Array
) -> float:
    """The best level of cluster `c`, which trades places with those that it passes."""
    starts = clusters.starts
    levels = clusters.levels
    by_rank = order[0]
    ranks = order[1]
    firsts = order[2]
    count = starts[c + 1] - starts[c]
    level = (correlation - (totals[firsts[c] + count] - totals[firsts[c]])) / curvature
    way = -1 if level > levels[c] else 1
    while 0 <= ranks[c] + way < len(levels):
        other = by_rank[ranks[c] + way]
        if not way * (levels[other] - level) > 0.0 or (way == 1 and levels[other] == 0.0):
            break
        first = firsts[c] + way * (starts[other + 1] - starts[other])
        level = (correlation - (totals[first + count] - totals[first])) / curvature
        if not way * (levels[other] - level) > 0.0:
            return levels[other]
        firsts[c], firsts[other] = first, firsts[other] - way * count
        ranks[c], ranks[other] = ranks[other], ranks[c]
        by_rank[ranks[c]], by_rank[ranks[other]] = c, other
    return max(level, 0.0)


@iterative_kernel
def sweep_clusters(
    hessian: Quadratic,
    clusters: Clusters,
    gradient: Array,
    penalty: tuple[Array, float, bool],
    sweeps: int,
    image: Array,
    scratch: tuple[Array, Array],
) -> None:
    """Changes the levels and the signs.

    `penalty` holds the sums of the first strengths from none on, the l2 term, and whether signs
    may change. `scratch` is a number and three rows of an integer for each cluster.
    """
    totals, l2, may_flip = penalty
    curvatures, order = scratch
    starts = clusters.starts
    levels = clusters.levels
    for c in range(len(levels)):
        own = slice(starts[c], starts[c + 1])
        members = clusters.members[own]
        signs = clusters.signs[own]
        move_together(hessian, members, signs, 1.0, image)
        curvatures[c] = max(slope_together(hessian, members, signs, image), TINY)
        for j in members:
            hessian.clear_along(j, image)
        order[0, c], order[1, c], order[2, c] = c, c, starts[c]
    for _ in range(sweeps):
        for c in range(len(levels)):
            own = slice(starts[c], starts[c + 1])
            members = clusters.members[own]
            signs = clusters.signs[own]
            correlation = curvatures[c] * levels[c] - slope_together(hessian, members, signs, image)
            for place in range(len(members)):
                correlation -= signs[place] * gradient[members[place]]
            sign = -1.0 if may_flip and correlation < 0.0 else 1.0
            curvature = curvatures[c] + l2 * len(members)
            level = _settle(clusters, c, sign * correlation, curvature, totals, order)
            if sign * level != levels[c]:
                move_together(hessian, members, signs, sign * level - levels[c], image)
                levels[c] = level
                for place in range(len(members)):
                    signs[place] *= sign
