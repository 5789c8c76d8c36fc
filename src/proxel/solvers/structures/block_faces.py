"""Kernels for a block-diagonal Hessian, of which only the coordinates on a face move.

The matrices have a unit diagonal, so float32 holds them whatever the units of the columns. Each
kernel works on the blocks from `first` up to `stop`.
"""

from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, kernel, unsigned
from proxel.compiler.lapack import factorise
from proxel.solvers.structures.faces import Face, follow_face

_LEAST_DAMPING = 1e-6  # Of the diagonal, which is then clear of the rounding of float32.
_NO_FACTOR = -1
# Taking more than this share of the coordinates out of a factor is slower than making a new one.
_MOST_TAKEN_OUT = 0.02


class Blocks(NamedTuple):
    """Block `b` covers `sides[b]` coordinates from `starts[b]` on.

    Attributes
    ----------
    offsets
        Where each block begins in the flat `matrices` and `factors`.
    factors
        The upper Cholesky factor of each block's face.
    members, counts
        For each block, the places in it of its face's coordinates, and how many they are.
    """

    starts: Array
    sides: Array
    offsets: Array
    matrices: Array
    factors: Array
    members: Array
    counts: Array

    @staticmethod
    def of(starts: Array, sides: Array, size: int) -> "Blocks":
        """With room for the matrices. There are `size` coordinates in all."""
        offsets = np.cumsum([0, *sides**2])
        matrices, factors = np.empty((2, offsets[-1]), np.float32)
        counts = np.full(len(sides), _NO_FACTOR)
        return Blocks(starts, sides, offsets, matrices, factors, np.empty(size, np.uint32), counts)

    def matrix(self, block: int) -> Array:
        entries = self.matrices[self.offsets[block] : self.offsets[block + 1]]
        return entries.reshape(self.sides[block], -1)


@kernel
def _factorise(blocks: Blocks, block: int, status: Array) -> None:
    side = blocks.sides[block]
    count = blocks.counts[block]
    offset = blocks.offsets[block]
    members = blocks.members[blocks.starts[block] :]
    matrix = blocks.matrices[offset : offset + side * side].reshape((side, side))
    factor = blocks.factors[offset : offset + count * count].reshape((count, count))
    damping = _LEAST_DAMPING
    while count and damping < 10.0:
        for a in range(unsigned(count)):
            row = matrix[members[a]]
            for b in range(a, unsigned(count)):
                factor[a, b] = row[members[b]]
            factor[a, a] += damping
        if factorise(factor, count, status):
            return
        damping *= 10.0


@inlined
def _solve(blocks: Blocks, block: int, vector: Array) -> None:
    """In place, on a vector that has an entry for each coordinate of the face."""
    count = blocks.counts[block]
    end = unsigned(count)
    offset = blocks.offsets[block]
    factor = blocks.factors[offset : offset + count * count].reshape((count, count))
    for a in range(end):
        solved = vector[a] / factor[a, a]
        vector[a] = solved
        for b in range(a + unsigned(1), end):
            vector[b] -= solved * factor[a, b]
    for back in range(count):
        a = unsigned(count - 1 - back)
        total = vector[a]
        for b in range(a + unsigned(1), end):
            total -= factor[a, b] * vector[b]
        vector[a] = total / factor[a, a]


@kernel
def factorise_faces(blocks: Blocks, is_free: Array, status: Array, first: int, stop: int) -> None:
    """A block whose face has not changed keeps its factor."""
    for block in range(first, stop):
        start = blocks.starts[block]
        members = blocks.members[start:]
        count = 0
        is_same = True
        for j in range(blocks.sides[block]):
            if is_free[start + j]:
                is_same = is_same and members[count] == j
                members[count] = j
                count += 1
        if not (is_same and count == blocks.counts[block]):
            blocks.counts[block] = count
            _factorise(blocks, block, status)


@kernel
def solve_on_faces(blocks: Blocks, vector: Array, scratch: Array, first: int, stop: int) -> None:
    """In place. Entries that are on no block's face stay as they are."""
    for block in range(first, stop):
        start = blocks.starts[block]
        members = blocks.members[start : start + blocks.counts[block]]
        for a in range(len(members)):
            scratch[start + a] = vector[start + members[a]]
        _solve(blocks, block, scratch[start:])
        for a in range(len(members)):
            vector[start + members[a]] = scratch[start + a]


@inlined
def _is_held(face: Face, a: int) -> bool:
    """Whether a coordinate lies on the end towards which its step points."""
    return face.lower[a] == 0.0 if face.step[a] < 0.0 else face.upper[a] == 0.0


@inlined
def _drop_held(blocks: Blocks, block: int, face: Face, status: Array) -> bool:
    """If many coordinates are held, take them off the face and solve again. Returns whether."""
    count = blocks.counts[block]
    members = blocks.members[blocks.starts[block] :]
    held = 0
    for a in range(count):
        held += 1 if _is_held(face, a) else 0
    if held <= 2 + _MOST_TAKEN_OUT * count:
        return False
    kept = 0
    for a in range(count):
        if not _is_held(face, a):
            members[kept] = members[a]
            face.gradient[kept] = face.gradient[a]
            face.lower[kept] = face.lower[a]
            face.upper[kept] = face.upper[a]
            face.step[kept] = -face.gradient[a]
            kept += 1
    blocks.counts[block] = kept
    _factorise(blocks, block, status)
    _solve(blocks, block, face.step)
    return True


@kernel
def bend_steps(
    blocks: Blocks,
    step: Array,
    ends: tuple[Array, Array],
    scratch: Face,
    status: Array,
    first: int,
    stop: int,
) -> None:
    """In place: where a block's step passes an end, stop that coordinate and adjust the others."""
    lower, upper = ends
    for block in range(first, stop):
        start = blocks.starts[block]
        offset = blocks.offsets[block]
        count = blocks.counts[block]
        own = slice(start, start + count)
        members = blocks.members[own]
        face = Face(
            scratch.x[own],
            scratch.gradient[own],
            scratch.lower[own],
            scratch.upper[own],
            scratch.step[own],
        )
        is_within = True
        for a in range(count):
            j = start + members[a]
            face.x[a] = 0.0
            face.gradient[a] = 0.0
            face.lower[a] = lower[j]
            face.upper[a] = upper[j]
            face.step[a] = step[j]
            is_within = is_within and lower[j] <= step[j] <= upper[j]
        if is_within:
            continue
        # This is the gradient of the quadratic that the whole step would minimise.
        factor = blocks.factors[offset : offset + count * count].reshape((count, count))
        for a in range(unsigned(count)):
            step[start + members[a]] = 0.0
            total = 0.0
            for b in range(a, unsigned(count)):
                total += factor[a, b] * face.step[b]
            for b in range(a, unsigned(count)):
                face.gradient[b] -= total * factor[a, b]
        while _drop_held(blocks, block, face, status):
            count = blocks.counts[block]
        factor = blocks.factors[offset : offset + count * count].reshape((count, count))
        follow_face(factor, face, count)
        blocks.counts[block] = _NO_FACTOR
        for a in range(count):
            step[start + members[a]] = face.x[a]
