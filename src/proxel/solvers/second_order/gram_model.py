"""A quadratic with a dense Hessian, minimised together with a penalty."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf

from proxel.arrays import Array
from proxel.compiler.jit import kernel
from proxel.linalg.cholesky import Cholesky
from proxel.penalties.forms import Blockwise, Grouped
from proxel.penalties.forms.base import pick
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
    ends = np.full((2, len(face)), [[-np.inf], [np.inf]])
    ends[0, : len(inside)], ends[1, : len(inside)] = pick(lower, inside), pick(upper, inside)
    rows, moved, slope = hessian[face], x[face], gradient[face]
    slope[: len(inside)] = penalty.least_subgradient(w, gradient[:penalised])[inside]
    block, of_penalty = rows.take(face, axis=1), penalty.hessian(w, inside)
    _follow_face(_factor(block, of_penalty).T, slope, ends, moved, np.empty(len(face)))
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


@kernel
def _follow_face(upper: Array, slope: Array, ends: Array, x: Array, work: Array) -> None:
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
            room = ends[int(work[j] > 0.0), j] - x[j]
            if share * abs(work[j]) > abs(room):
                share, dropped = abs(room / work[j]), j
        for j in range(size):
            x[j] = min(max(x[j] + share * work[j], ends[0, j]), ends[1, j])
            slope[j] *= 1.0 - share
        if dropped < 0:
            return
        x[dropped], slope[dropped] = ends[int(work[dropped] > 0.0), dropped], 0.0
        for j in range(size):
            work[j] = upper[dropped, j]
            upper[dropped, j] = upper[j, dropped] = 0.0
        upper[dropped, dropped] = 1.0
        for j in range(dropped + 1, size):  # Givens rotations fold its row into the later ones.
            length = math.sqrt(upper[j, j] * upper[j, j] + work[j] * work[j])
            cosine, sine, row, rest = upper[j, j] / length, work[j] / length, upper[j, j:], work[j:]
            for k in range(len(rest)):
                row[k], rest[k] = cosine * row[k] + sine * rest[k], cosine * rest[k] - sine * row[k]
