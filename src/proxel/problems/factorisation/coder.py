"""Exact sparse and nonnegative codes of many rows, by an active-set method on the Gram matrix."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, iterative_kernel, unsigned
from proxel.linalg.triangular import extend, solve
from proxel.penalties.forms import Separable
from proxel.tolerances import TINY

ROUNDING = 1e-12  # A correlation this far below a row's largest correlation is taken for zero.


@inlined
def _admit(gram: Array, lower: Array, support: Array, size: int) -> bool:
    row = gram[support[size]]
    for place in range(unsigned(size + 1)):
        lower[size, place] = row[support[place]]
    return extend(lower, size)


@inlined
def _refactor(gram: Array, lower: Array, support: Array, size: int, signs: Array) -> int:
    """Remove the atoms whose sign is zero from the support. Returns its new size."""
    kept = 0
    for place in range(size):
        if signs[support[place]]:
            support[kept] = support[place]
            if kept < place:
                _admit(gram, lower, support, kept)
            kept += 1
    return kept


@inlined
def _aim(
    lower: Array, support: Array, size: int, target: Array, l1: float, signs: Array, out: Array
) -> None:
    """Fill `out` with the minimiser on the support, were the signs to hold."""
    for place in range(unsigned(size)):
        out[place] = target[support[place]] - l1 * signs[support[place]]
    solve(lower, size, out)


@inlined
def _fill_pulls(
    gram: Array, support: Array, size: int, target: Array, code: Array, out: Array
) -> None:
    for j in range(unsigned(len(out))):
        out[j] = target[j]
    for place in range(size):
        row, weight = gram[support[place]], code[support[place]]
        for j in range(unsigned(len(out))):
            out[j] -= weight * row[j]


@inlined
def _strongest(
    correlations: Array, l1: float, positive: bool, units: Array, signs: Array
) -> tuple[int, float]:
    """The unused atom whose correlation exceeds `l1` by most, and by how much."""
    best, largest = 0, 0.0
    for j in range(len(correlations)):
        excess = ((correlations[j] if positive else abs(correlations[j])) - l1) * units[j]
        if excess > largest and not signs[j]:
            best, largest = j, excess
    return best, largest


@inlined
def _fill_units(gram: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = 1.0 / math.sqrt(gram[j, j]) if gram[j, j] > 0.0 else 0.0


@inlined
def _resume(
    gram: Array, lower: Array, support: Array, target: Array, l1: float, signs: Array, aim: Array
) -> int:
    """Shrink the support of `signs` until its minimiser, left in `aim`, has those signs."""
    size = 0
    for j in range(len(signs)):
        if signs[j]:
            support[size] = j
            if gram[j, j] > 0.0 and _admit(gram, lower, support, size):
                size += 1
            else:
                signs[j] = 0
    before = -1
    while size != before:
        _aim(lower, support, size, target, l1, signs, aim)
        for place in range(size):
            if not aim[place] * signs[support[place]] > 0.0:
                signs[support[place]] = 0
        before, size = size, _refactor(gram, lower, support, size, signs)
    return size


@inlined
def _advance(support: Array, size: int, aim: Array, signs: Array, code: Array) -> bool:
    """Move towards `aim` until an entry reaches zero. Returns whether it arrived."""
    share, blocker = 1.0, -1
    for place in range(size):
        j = support[place]
        if not aim[place] * signs[j] > 0.0 and abs(code[j]) <= share * abs(code[j] - aim[place]):
            share, blocker = abs(code[j]) / (abs(code[j] - aim[place]) + TINY), place
    for place in range(size):
        j = support[place]
        code[j] = aim[place] if blocker < 0 else code[j] + share * (aim[place] - code[j])
    if blocker >= 0:
        code[support[blocker]], signs[support[blocker]] = 0.0, 0
    return blocker < 0


@iterative_kernel
def _encode(
    grams: Array,
    targets: Array,
    l1: float,
    positive: bool,
    all_signs: Array,
    codes: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """Lawson and Hanson's method, with signs as in Lee et al.'s feature-sign search."""
    lower, support, vectors = scratch
    aim = vectors[0]
    correlations = vectors[1]
    units = vectors[2]
    for i in range(len(targets)):
        gram = grams[min(i, len(grams) - 1)]
        target = targets[i]
        signs = all_signs[i]
        code = codes[i]
        if i < len(grams):
            _fill_units(gram, units)
        size, floor = _resume(gram, lower, support, target, l1, signs, aim), 0.0
        for place in range(size):
            code[support[place]] = aim[place]
        for j in range(unsigned(len(target))):
            floor += (ROUNDING * target[j] * units[j]) ** 2
        for _ in range(10 * len(target)):
            _fill_pulls(gram, support, size, target, code, correlations)
            new, excess = _strongest(correlations, l1, positive, units, signs)
            if not excess > math.sqrt(floor):
                break
            support[size], signs[new] = new, 1 if correlations[new] > 0.0 else -1
            _admit(gram, lower, support, size)
            size += 1
            for _ in range(size):
                _aim(lower, support, size, target, l1, signs, aim)
                if _advance(support, size, aim, signs, code):
                    break
                size = _refactor(gram, lower, support, size, signs)
            if not signs[new]:  # Only rounding can reject the atom that has just come in.
                break


@iterative_kernel
def _pursue(
    gram: Array,
    targets: Array,
    most: int,
    all_signs: Array,
    codes: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    lower, support, vectors = scratch
    aim = vectors[0]
    correlations = vectors[1]
    units = vectors[2]
    _fill_units(gram, units)
    for i in range(len(targets)):
        target = targets[i]
        signs = all_signs[i]
        code = codes[i]
        explained = 0.0
        for size in range(most):
            _fill_pulls(gram, support, size, target, code, correlations)
            support[size], excess = _strongest(correlations, 0.0, False, units, signs)
            if not excess > ROUNDING * math.sqrt(explained):
                break
            if not _admit(gram, lower, support, size):
                break
            signs[support[size]], explained = 1, 0.0
            _aim(lower, support, size + 1, target, 0.0, signs, aim)
            for place in range(size + 1):
                code[support[place]] = aim[place]
                explained += aim[place] * target[support[place]]


def _scratch(atoms: int) -> tuple[Array, Array, Array]:
    return np.empty((atoms, atoms)), np.empty(atoms, np.uint32), np.empty((3, atoms))


def encode(grams: Array, targets: Array, penalty: Separable, signs: Array | None = None) -> Array:
    """For each row `c` of `targets`, the minimiser of `a . G a / 2 - c . a + penalty(a)`.

    Parameters
    ----------
    grams
        One `G` for all rows, or one for each.
    penalty
        A plain elastic net, perhaps with `a >= 0`.
    signs
        A guess at the codes' signs as int8, which is overwritten with the true ones.
    """
    atoms, codes = targets.shape[1], np.zeros(targets.shape)
    grams = grams + penalty.l2 * np.eye(atoms) if penalty.l2 else np.ascontiguousarray(grams)
    _encode(
        grams.reshape(-1, atoms, atoms),
        np.ascontiguousarray(targets),
        float(penalty.l1),
        penalty.has_bounds,
        np.zeros(targets.shape, np.int8) if signs is None else signs,
        codes,
        _scratch(atoms),
    )
    return codes


def pursue(gram: Array, targets: Array, most: int) -> Array:
    """Orthogonal matching pursuit, with at most `most` atoms for each row."""
    codes, atoms = np.zeros(targets.shape), len(gram)
    signs = np.zeros(targets.shape, np.int8)
    _pursue(gram, targets, min(most, atoms), signs, codes, _scratch(atoms))
    return codes
