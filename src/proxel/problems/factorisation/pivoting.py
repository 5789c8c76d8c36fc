"""Nonnegative least squares of many rows side by side, one in each lane of a vector.

Each lane factors the whole Gram matrix, with its unused atoms masked. With few atoms that is
several times faster than factoring each row's support on its own.
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, iterative_kernel, keep_scalar, unsigned
from proxel.compiler.lanes import WIDTH, if_above, load, root, spread, store, zero_lanes
from proxel.linalg.triangular import LEAST_PIVOT
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coder import ROUNDING, encode
from proxel.tolerances import TINY

_MOST_ATOMS = 48  # With more, the factors leave the cache and supports are a small share.
_BOLD_ROUNDS = 2  # They settle nearly all rows, unless atoms are close to dependent.
_LEAST_EIGENVALUE = 1e-8  # Below it, rounding in the targets shows in the codes.
_WORK_PER_CALL = 2_000_000  # In rows times atoms squared: some milliseconds.


@inlined
def _solve(gram: Array, targets: Array, used: Array, lower: Array, codes: Array) -> None:
    """Least squares on the used atoms. An atom that depends on earlier ones gets a zero.

    The rows of the Cholesky factor are packed, and its diagonal is stored inverted.
    """
    atoms, row = len(gram), 0
    for j in range(atoms):
        pivot, rest = spread(gram[j, j]), load(targets, j)
        for k in range(j):
            entry = load(lower, row + k)
            pivot, rest = pivot - entry * entry, rest - entry * load(codes, k)
        inverse = if_above(pivot, spread(LEAST_PIVOT * gram[j, j]), load(used, j) / root(pivot))
        store(lower, row + j, inverse)
        store(codes, j, rest * inverse)
        for i in range(j + 1, atoms, 2):  # Two rows share their loads. An odd last one goes twice.
            other = i + 1 if i + 1 < atoms else i
            first, second = i * (i + 1) >> 1, other * (other + 1) >> 1
            entry, next_entry = spread(gram[j, unsigned(i)]), spread(gram[j, unsigned(other)])
            for k in range(j):
                shared = load(lower, row + k)
                entry = entry - load(lower, first + k) * shared
                next_entry = next_entry - load(lower, second + k) * shared
            store(lower, first + j, entry * inverse)
            store(lower, second + j, next_entry * inverse)
        row += j + 1
    for j in range(atoms - 1, -1, -1):
        row -= j + 1
        solved = load(codes, j) * load(lower, row + j)
        store(codes, j, solved)
        for k in range(j):
            store(codes, k, load(codes, k) - solved * load(lower, row + k))


@inlined
def _mark_violations(gram: Array, targets: Array, used: Array, codes: Array, marks: Array) -> None:
    """Mark the atoms that should leave or enter the support. The last row counts them."""
    atoms = len(gram)
    zero = spread(0.0)
    one = spread(1.0)
    floor = count = zero
    for j in range(atoms):
        if gram[j, j] > 0.0:
            size = load(targets, j) * spread(ROUNDING / math.sqrt(gram[j, j]))
            floor = floor + size * size
    floor = root(floor)
    for j in range(atoms):
        pull = load(targets, j)
        for k in range(atoms):
            pull = pull - spread(gram[j, unsigned(k)]) * load(codes, k)
        enters = if_above(pull, floor * spread(math.sqrt(gram[j, j])), one - load(used, j))
        mark = enters + load(used, j) - if_above(load(codes, j), zero, one)
        store(marks, j, mark)
        count = count + mark
    store(marks, atoms, count)


@inlined
def _descend(aims: Array, marks: Array, lane: int, signs: Array, codes: Array, row: int) -> None:
    """Move towards the aim until an entry reaches zero. On arrival, the marked atoms enter."""
    atoms = unsigned(codes.shape[1])
    share = 1.0
    has_arrived = True
    for j in range(atoms):
        before = codes[row, keep_scalar(j)]
        if signs[row, j] != 0 and marks[j, lane] > 0.0:
            reach = before / (before - aims[j, lane] + TINY)
            share = reach if reach < share else share
            has_arrived = False
    for j in range(atoms):
        before = codes[row, keep_scalar(j)]
        aim = aims[j, lane]
        code = before + share * (aim - before)
        if marks[j, lane] > 0.0:
            if has_arrived:
                signs[row, j] = 1
            elif signs[row, j] != 0 and before / (before - aim + TINY) <= share:
                code = 0.0
                signs[row, j] = 0
        codes[row, j] = 0.0 if code < 0.0 else code


@iterative_kernel
def _pivot(
    gram: Array, all_targets: Array, signs: Array, all_codes: Array, queue: Array, room: Array
) -> int:
    """Kim and Park's exchanges of all violations, then Lawson and Hanson's steps, which descend.

    Returns how many rows did not settle, and lists them in `queue`.
    """
    atoms, waiting = len(gram), len(all_targets)
    targets = room
    used = room[atoms:]
    codes = room[2 * atoms :]
    marks = room[3 * atoms :]
    lower = room[4 * atoms + 1 :]
    for i in range(waiting):
        queue[keep_scalar(i)] = i
    for turn in range(20 + 10 * atoms):
        kept = 0
        for first in range(0, waiting, WIDTH):
            filled = unsigned(WIDTH if first + WIDTH < waiting else waiting - first)
            for lane in range(filled):
                row = queue[unsigned(first) + lane]
                for j in range(unsigned(atoms)):
                    targets[keep_scalar(j), lane] = all_targets[row, j]
                    used[j, lane] = signs[row, j]
            _solve(gram, targets, used, lower, codes)
            _mark_violations(gram, targets, used, codes, marks)
            for lane in range(filled):
                row, is_settled = queue[unsigned(first) + lane], marks[atoms, lane] == 0.0
                queue[kept] = row
                kept += not is_settled
                if is_settled or turn < _BOLD_ROUNDS:
                    for j in range(unsigned(atoms)):
                        code = codes[keep_scalar(j), lane]
                        all_codes[row, j] = code if (code > 0.0) & is_settled else 0.0
                        signs[row, j] ^= marks[j, lane] > 0.0
                else:
                    _descend(codes, marks, lane, signs, all_codes, row)
        waiting = kept
    return waiting


def _has_unique_codes(gram: Array) -> bool:
    lengths = np.sqrt(gram.diagonal()) + TINY
    cosines = gram / lengths / lengths[:, None]
    np.fill_diagonal(cosines, 1.0)
    return bool(np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > _LEAST_EIGENVALUE)


def encode_many(
    grams: Array, targets: Array, penalty: Separable, signs: Array | None, out: Array
) -> None:
    """Write what `encode` returns into `out`, by the method that suits the problem.

    Where many codes are best, rounding picks one here. Only `encode` picks the same one each time,
    so it serves those who have no `signs` to start from.
    """
    atoms = targets.shape[1]
    suits = grams.ndim == 2 and penalty.has_bounds and not penalty.l1 and atoms <= _MOST_ATOMS
    if not suits or (signs is None and not _has_unique_codes(grams)):
        out[:] = encode(grams, targets, penalty, signs)
        return
    signs = np.zeros(targets.shape, np.int8) if signs is None else signs
    gram = grams + penalty.l2 * np.eye(atoms) if penalty.l2 else np.ascontiguousarray(grams)
    targets, length = np.ascontiguousarray(targets), _WORK_PER_CALL // (atoms**2 + 50)
    queue = np.empty(min(length, len(targets)), np.uint32)
    room = zero_lanes(4 * atoms + 1 + atoms * (atoms + 1) // 2)
    for first in range(0, len(targets), length):
        span = slice(first, first + length)
        if unsettled := _pivot(gram, targets[span], signs[span], out[span], queue, room):
            rows = first + queue[:unsettled].astype(np.intp)  # Rounding has made them cycle.
            out[rows] = encode(grams, targets[rows], penalty)
            signs[rows] = out[rows] > 0
