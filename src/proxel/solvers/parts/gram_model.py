"""A quadratic with a dense Hessian, minimised together with an l1 term."""

import math

import numpy as np

from proxel.core.arrays import EPS, Array
from proxel.core.jit import kernel
from proxel.penalties import ElasticNet
from proxel.penalties.shrinkage import Shrinkage
from proxel.solvers.parts.cholesky import Cholesky


@kernel
def _sweeps(
    hessian: Array,
    shrink: Shrinkage,
    penalised: int,
    x: Array,
    gradient: Array,
    most: int,
    goal: float,
) -> float:
    """Cyclic coordinate descent. Returns the last sweep's sum of squared scaled moves."""
    moved = 0.0
    for _ in range(most):
        moved = 0.0
        for j in range(len(x)):
            step = 1.0 / hessian[j, j]
            new = x[j] - step * gradient[j]
            if j < penalised:
                new = shrink.apply(new, step)
            change = new - x[j]
            if change != 0.0:
                x[j] = new
                moved += hessian[j, j] * change * change
                for other in range(len(x)):
                    gradient[other] += change * hessian[j, other]
        if moved <= goal:
            break
    return moved


def minimise_with_l1(
    hessian: Array, gradient: Array, x: Array, penalty: ElasticNet, penalised: int, accuracy: float
) -> Array:
    """Minimise a quadratic, known at `x`, plus the nonsmooth part of `penalty` on `x[:penalised]`.

    Coordinate descent finds the signs, and Newton steps on the nonzeros undo its slowness on
    correlated columns. Each gets about half of the work. The loop ends when a sweep moves
    `accuracy` times as far as the first.
    """
    x, gradient, shrink = x.copy(), gradient.copy(), penalty.shrinkage
    first = _sweeps(hessian, shrink, penalised, x, gradient, 1, 0.0)
    goal = max(accuracy**2 * first, EPS**2 * float(hessian.diagonal() @ x**2))
    for _ in range(50):
        sweeps = 8 + int(np.count_nonzero(x)) // 10
        if not _sweeps(hessian, shrink, penalised, x, gradient, sweeps, goal) > goal:
            break
        _descend_on_face(hessian, gradient, x, penalty, penalised)
        if not _sweeps(hessian, shrink, penalised, x, gradient, 1, goal) > goal:
            break
    return x


def _descend_on_face(
    hessian: Array, gradient: Array, x: Array, penalty: ElasticNet, penalised: int
) -> None:
    """Newton steps that keep each sign, dropping the coordinates that reach zero. In place."""
    signs = np.sign(x)
    signs[penalised:] = 0
    face = np.concatenate([signs.nonzero()[0], np.arange(penalised, len(x))])
    rows, moved, signs = hessian[face], x[face], signs[face]
    upper = Cholesky(rows.take(face, axis=1)).lower.T
    _follow_face(upper, gradient[face] + penalty.l1 * signs, signs, moved, np.empty(len(face)))
    gradient += (moved - x[face]) @ rows
    x[face] = moved


@kernel
def _follow_face(upper: Array, slope: Array, signs: Array, x: Array, work: Array) -> None:
    """`upper` is the Hessian's Cholesky factor, which a dropped coordinate updates in O(size^2)."""
    size = len(x)
    for _ in range(min(size + 1, 20 + 10**9 // (size * size + 1))):  # Short enough for Ctrl-C.
        for j in range(size):
            work[j] = -slope[j]
        for j in range(size):
            work[j] /= upper[j, j]
            solved, row, rest = work[j], upper[j, j + 1 :], work[j + 1 :]
            for k in range(len(rest)):
                rest[k] -= solved * row[k]
        share, dropped = 1.0, -1
        for j in range(size - 1, -1, -1):
            total, row, rest = work[j], upper[j, j + 1 :], work[j + 1 :]
            for k in range(len(rest)):
                total -= row[k] * rest[k]
            work[j] = total / upper[j, j]
            if signs[j] * (x[j] + share * work[j]) < 0:
                share, dropped = max(-x[j] / work[j], 0.0), j
        for j in range(size):
            x[j] += share * work[j]
            slope[j] *= 1.0 - share
        if dropped < 0:
            return
        x[dropped] = slope[dropped] = 0.0
        for j in range(size):
            work[j] = upper[dropped, j]
            upper[dropped, j] = upper[j, dropped] = 0.0
        upper[dropped, dropped] = 1.0
        for j in range(dropped + 1, size):  # Givens rotations fold its row into the later ones.
            length = math.sqrt(upper[j, j] * upper[j, j] + work[j] * work[j])
            cosine, sine, row, rest = upper[j, j] / length, work[j] / length, upper[j, j:], work[j:]
            for k in range(len(rest)):
                row[k], rest[k] = cosine * row[k] + sine * rest[k], cosine * rest[k] - sine * row[k]
