"""A quadratic with a dense Hessian, minimised together with a penalty."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf

from proxel.arrays import Array
from proxel.linalg.cholesky import Cholesky
from proxel.penalties.forms import Blockwise, Grouped, Separable
from proxel.penalties.forms.base import pick
from proxel.solvers.second_order.elastic_model import Net, Scratch, minimise_elastic
from proxel.solvers.second_order.faces import follow_face
from proxel.solvers.second_order.sweeps import sweeper
from proxel.tolerances import EPS, noise


def minimise_model(
    hessian: Array, gradient: Array, x: Array, penalty: Blockwise, free: int, accuracy: float
) -> Array:
    """Minimise a quadratic, known at `x`, plus `penalty` on all but the last `free` coordinates.

    Sweeps over the coordinates find the zeros, and Newton steps on the rest undo their slowness on
    correlated columns. Each gets about half of the work. The loop ends when a sweep moves
    `accuracy` times as far as the first.
    """
    x, gradient, penalised = x.copy(), gradient.copy(), len(x) - free
    if isinstance(penalty, Separable) and penalty.is_plain:
        below = -math.inf if penalty.has_bounds else -penalty.l1
        net = Net(penalised, float(penalty.l1), float(penalty.l2), float(below))
        minimise_elastic(
            np.ascontiguousarray(hessian), x, gradient, net, accuracy, Scratch.of(len(x))
        )
        return x
    sweep = sweeper(hessian, penalty, penalised, x, gradient)
    first = sweep(1, 0.0)
    goal = max(accuracy**2 * first, EPS**2 * float(hessian.diagonal() @ x**2))
    least, idle, is_grouped = first, 0, isinstance(penalty, Grouped)
    for _ in range(50):
        is_still = not sweep(8 + int(np.count_nonzero(x)) // 10, goal) > goal
        if is_still and not is_grouped:  # A group's step can be far too short.
            break
        # Until the face is solved, a sweep would only bring back the groups that have left.
        for _ in range(30 + np.count_nonzero(x) if is_grouped else 3):
            used = np.count_nonzero(x)
            fall = _descend_on_face(hessian, gradient, x, penalty, penalised)
            is_slight = fall and fall < 1e-3 * accuracy**0.5 * penalty.value(x[:penalised])
            if not fall or (is_slight and np.count_nonzero(x) == used):
                break
        moved = max(sweep(1, goal), fall)
        least, idle = (moved, 0) if moved < least / 2 else (least, idle + 1)
        if not moved > goal or (is_grouped and idle > 2):
            break
    return x


def _descend_on_face(
    hessian: Array, gradient: Array, x: Array, penalty: Blockwise, penalised: int
) -> float:
    """Newton steps on the face where the penalty is smooth, dropping what reaches its ends.

    Works in place. Returns by how much the model fell, if a further step could lower it more.
    """
    w = x[:penalised]
    is_smooth, lower, upper = penalty.active_set(w)
    inside = np.flatnonzero(is_smooth)
    face = np.concatenate([inside, np.arange(penalised, len(x))])
    rows, vectors = hessian[face], np.empty((5, len(face)))
    moved, slope, least, most, _ = vectors
    moved[:], slope[:], least[:], most[:] = x[face], gradient[face], -np.inf, np.inf
    least[: len(inside)], most[: len(inside)] = pick(lower, inside), pick(upper, inside)
    slope[: len(inside)] = penalty.least_subgradient(w, gradient[:penalised])[inside]
    block, of_penalty = rows.take(face, axis=1), penalty.hessian(w, inside)
    follow_face(_factor(block, of_penalty).T, vectors, len(face))
    fall = 0.0
    if of_penalty is not None:
        moved, fall = _search(
            block, gradient[face], moved, x[face], penalty.take(inside), len(inside)
        )
    gradient += (moved - x[face]) @ rows
    x[face] = moved
    return fall


def _search(
    hessian: Array, gradient: Array, target: Array, x: Array, penalty: Blockwise, penalised: int
) -> tuple[Array, float]:
    """For a curved penalty: a point towards `target` that lowers the model, and by how much."""
    before, shares = penalty.value(x[:penalised]), 0.5 ** np.arange(20)
    crossings = penalty.crossings(x[:penalised], (target - x)[:penalised])
    if crossings is not None and crossings.min(initial=1.0) < 1:
        shares = np.append(1.0, crossings.min() * shares)
    for share in shares:
        trial = target.copy() if share == 1 else x + share * (target - x)
        if crossings is not None:
            trial[:penalised] *= crossings > share
        step = trial - x
        fall = (
            before
            - penalty.value(trial[:penalised])
            - float(step @ (gradient + hessian @ step / 2))
        )
        if fall >= -noise(before):
            return trial, fall if fall > noise(before) else 0.0
    return x, 0.0


def _factor(block: Array, of_penalty: Array | None) -> Array:
    """The Cholesky factor of their sum, without a concave `of_penalty` if that spoils it."""
    if of_penalty is not None:
        of_penalty = np.pad(of_penalty, (0, len(block) - len(of_penalty)))
        lower, failed = dpotrf((block + of_penalty).T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return lower
        block = block + of_penalty * (of_penalty.diagonal() > 0)
    return Cholesky(block).lower
