"""A quadratic with a dense Hessian, minimised with or without an l1 term."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from proxel.core.arrays import EPS, Array
from proxel.core.jit import kernel
from proxel.core.solver import Stalled
from proxel.penalties import ElasticNet
from proxel.penalties.shrinkage import Shrinkage


class Cholesky:
    """Solves with a positive semidefinite matrix, whose diagonal is raised until it factorises."""

    def __init__(self, matrix: Array, damping: float = 1e-13) -> None:
        while damping < 1e3:
            damped = matrix.copy()
            damped.flat[:: len(matrix) + 1] *= 1 + damping
            self._factor, failed = dpotrf(damped.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                return
            damping *= 100
        raise Stalled

    def solve(self, vector: Array) -> Array:
        return dpotrs(self._factor, vector, lower=True)[0]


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
        sweeps = 10 + int(np.count_nonzero(x)) // 10
        if not _sweeps(hessian, shrink, penalised, x, gradient, sweeps, goal) > goal:
            break
        _descend_on_face(hessian, gradient, x, penalty.l1, penalised)
    return x


def _descend_on_face(hessian: Array, gradient: Array, x: Array, l1: float, penalised: int) -> None:
    """Newton steps that keep each sign, dropping the coordinates that reach zero. In place."""
    for _ in range(20):
        signs = np.sign(x)
        signs[penalised:] = 0
        face = np.append(np.flatnonzero(signs), np.arange(penalised, len(x)))
        if not len(face):
            return
        block, old, signs = hessian[face][:, face], x[face], signs[face]
        slope = gradient[face] + l1 * signs
        direction = -Cholesky(block).solve(slope)
        crossing = signs * (old + direction) < 0
        stops = np.full(len(face), np.inf)
        stops[crossing] = -old[crossing] / direction[crossing]
        # Up to the first zero the quadratic surely falls; further on it often falls more.
        nearest = min(stops.min(), 1.0)
        shares = np.geomspace(nearest or 1e-300, 1.0, 8 if crossing.any() else 1)[:, None]
        steps = np.where(stops <= shares * (1 + 4 * EPS), -old, shares * direction)
        changes = steps @ slope + ((steps @ block) * steps).sum(axis=1) / 2
        if not changes.min() < 0:
            return
        step = steps[changes.argmin()]
        x[face] += step
        gradient += step @ hessian[face]
        if not crossing.any():
            return
