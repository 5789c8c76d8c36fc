"""Descent by coordinates or groups on a quadratic with a dense Hessian, plus a penalty."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, kernel
from proxel.penalties.forms import Blockwise, Grouped
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.tolerances import TINY


@inlined
def _move(hessian: Array, j: int, new: float, x: Array, gradient: Array) -> float:
    """Set `x[j]` and update the gradient. Returns the squared length of the move, scaled."""
    change = new - x[j]
    if change != 0.0:
        x[j] = new
        for other in range(len(x)):
            gradient[other] += change * hessian[j, other]
    return hessian[j, j] * change * change


@kernel
def _over_coordinates(
    hessian: Array,
    shrink: Shrinkage,
    penalised: int,
    x: Array,
    gradient: Array,
    most: int,
    goal: float,
) -> float:
    moved = 0.0
    for _ in range(most):
        moved = 0.0
        for j in range(len(x)):
            step = 1.0 / hessian[j, j]
            new = x[j] - step * gradient[j]
            moved += _move(
                hessian, j, shrink.apply(j, new, step) if j < penalised else new, x, gradient
            )
        if moved <= goal:
            break
    return moved


@kernel
def _over_groups(
    hessian: Array,
    shrink: Shrinkage,
    groups: tuple[Array, Array, Array, Array],
    x: Array,
    gradient: Array,
    new: Array,
    most: int,
    goal: float,
) -> float:
    """A group goes to zero if that is best for it, and otherwise takes a proximal gradient step."""
    members, starts, strengths, steps = groups
    moved = 0.0
    for _ in range(most):
        moved = 0.0
        for group in range(len(strengths)):
            own, step = members[starts[group] : starts[group + 1]], steps[group]
            length = load = 0.0
            for j in own:
                correlation = -gradient[j]
                for other in own:
                    correlation += hessian[j, other] * x[other]
                new[j] = shrink.apply(j, x[j] - step * gradient[j], step)
                length += new[j] ** 2
                load += shrink.apply(j, correlation, 1.0) ** 2
            factor = max(1.0 - step * strengths[group] / (math.sqrt(length) + TINY), 0.0)
            for j in own:
                target = factor * new[j] if load > strengths[group] ** 2 else 0.0
                moved += _move(hessian, j, target, x, gradient)
        for j in range(len(members), len(x)):
            moved += _move(hessian, j, x[j] - gradient[j] / hessian[j, j], x, gradient)
        if moved <= goal:
            break
    return moved


def sweeper(
    hessian: Array, penalty: Blockwise, size: int, x: Array, gradient: Array
) -> Callable[[int, float], float]:
    """`sweep(most, goal)`, which works in place and returns its last sum of squared moves.

    `penalty` acts on the first `size` coordinates.
    """
    if not isinstance(penalty, Grouped):
        return partial(_over_coordinates, hessian, penalty.shrinkage, size, x, gradient)
    labels = penalty.labels
    # Gershgorin's bound on each group's largest curvature.
    sums = (np.abs(hessian[:size, :size]) * (labels[:, None] == labels)).sum(axis=1)
    largest = np.zeros(len(penalty.strengths))
    np.maximum.at(largest, labels, sums)
    groups = *penalty.members, penalty.strengths, 1 / largest
    return partial(_over_groups, hessian, penalty.shrinkage, groups, x, gradient, np.empty(size))
