"""An active-set method for a small convex quadratic in a box, with an updated Cholesky factor.

`R'R` is the Hessian `H` on the first `size` variables that `free` lists. Loops off the hot
path are kept scalar, which makes them quicker to compile.
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, iterative_kernel, keep_scalar, unsigned

_DAMPING = 1e-13  # On a singular face the step is then long, and ends at a bound.
_WORK_PER_CALL = 50_000_000  # Multiplications: Ctrl-C is seen only between kernel calls.


@inlined
def _solve_transposed(R: Array, size: int, v: Array) -> None:
    for r in range(unsigned(size)):
        v[r] = entry = v[r] / R[r, r]
        for c in range(r + unsigned(1), unsigned(size)):
            v[c] -= entry * R[r, c]


@inlined
def _append(R: Array, size: int, column: Array, diagonal: float) -> None:
    """Extend the factor by a column of the Hessian, which is overwritten."""
    _solve_transposed(R, size, column)
    pivot = diagonal
    for r in range(size):
        R[keep_scalar(r), size] = column[r]
        pivot -= column[r] * column[r]
    R[size, size] = math.sqrt(max(pivot, 0.0) + _DAMPING * diagonal)


@inlined
def _remove(R: Array, size: int, column: int) -> None:
    """Delete a column, which leaves `size`, and make `R` triangular again by rotations."""
    one = unsigned(1)
    for r in range(unsigned(column + 1)):
        for c in range(unsigned(column), unsigned(size)):
            R[r, c] = R[r, c + one]
    for r in range(unsigned(column), unsigned(size)):
        top, bottom = R[r], R[r + one]
        length = math.sqrt(top[r] * top[r] + bottom[r + one] * bottom[r + one])
        cos, sin = top[r] / length, bottom[r + one] / length
        for c in range(r, unsigned(size)):
            bottom[c] = bottom[c + one]
        for c in range(r, unsigned(size)):
            top[c], bottom[c] = cos * top[c] + sin * bottom[c], cos * bottom[c] - sin * top[c]


@inlined
def _release(H: Array, R: Array, vectors: Array, free: Array, size: int, tolerance: float) -> int:
    """Free a few variables: those inside the box, then the worst at a bound. Returns the size."""
    x = vectors[0]
    gradient = vectors[1]
    lower = vectors[2]
    upper = vectors[3]
    scores, column = vectors[5], vectors[6]
    for i in range(len(x)):
        down = gradient[i] if x[i] > lower[i] else 0.0
        up = -gradient[i] if x[i] < upper[i] else 0.0
        scores[keep_scalar(i)] = max(down, up) + (1.0 if lower[i] < x[i] < upper[i] else 0.0)
    for r in range(size):
        scores[keep_scalar(free[r])] = 0.0
    for _ in range(min(2 + size // 8, 16)):  # They share one update of the gradient.
        worst, score = -1, tolerance
        for i in range(len(x)):
            if scores[i] > score:
                worst, score = i, scores[i]
        if worst < 0:
            break
        for r in range(size):
            column[r] = H[worst, keep_scalar(free[r])]
        _append(R, size, column, H[worst, worst])
        free[size], scores[worst] = worst, 0.0
        size += 1
    return size


@inlined
def _descend(R: Array, vectors: Array, free: Array, size: int) -> int:
    """Take Newton steps, and fix each variable whose bound cuts one short. Returns the size."""
    x = vectors[0]
    gradient = vectors[1]
    lower = vectors[2]
    upper = vectors[3]
    moves, step = vectors[4], vectors[5]
    left = 1.0  # The share of the free variables' gradient that the steps have not removed.
    while True:
        for r in range(size):
            step[r] = -left * gradient[keep_scalar(free[r])]
        _solve_transposed(R, size, step)
        share = 1.0
        blocked = size
        end = 0.0
        for r in range(size - 1, -1, -1):
            total, i = 0.0, free[r]
            for c in range(unsigned(r + 1), unsigned(size)):
                total += R[unsigned(r), c] * step[c]
            step[r] = (step[r] - total) / R[r, r]
            bound = upper[i] if step[r] > 0.0 else lower[i]
            if abs(bound - x[i]) < share * abs(step[r]):
                share = (bound - x[i]) / step[r]
                blocked = r
                end = bound
        for r in range(size):
            i = keep_scalar(free[r])
            x[i] += share * step[r]
            moves[i] += share * step[r]
        if blocked == size:
            return size
        x[free[blocked]] = end
        left *= 1.0 - share
        size -= 1
        _remove(R, size, blocked)
        for r in range(blocked, size):
            free[r] = free[keep_scalar(r + 1)]


@iterative_kernel
def _pivot(
    H: Array, R: Array, vectors: Array, free: Array, size: int, tolerance: float
) -> tuple[int, bool]:
    """Returns the new size, and whether the minimum is reached."""
    gradient = vectors[1]
    moves = vectors[4]
    work = 0
    while work < _WORK_PER_CALL:
        before, larger = size, _release(H, R, vectors, free, size, tolerance)
        if larger == before and work:  # The first step answers any change in the gradient.
            return size, True
        size = _descend(R, vectors, free, larger)
        for i in range(len(moves)):
            move, moves[i] = moves[i], 0.0
            if move != 0.0:
                for c in range(unsigned(len(moves))):
                    gradient[c] += move * H[i, c]
        work += (3 * larger - before - 2 * size + 1) * larger**2 + (size + 50) * len(moves)
    return size, False


class BoxQuadratic:
    """A quadratic that has `gradient` at `x`. To change its linear term, add to `gradient`."""

    def __init__(self, H: Array, x: Array, gradient: Array, box: tuple[Array, Array]) -> None:
        m = len(x)
        self._vectors = np.zeros((7, m))  # The last three are the moves so far, and scratch.
        self._vectors[:4] = x, gradient, *box
        self.gradient = self._vectors[1]
        self._H = H
        self._R = np.empty((m, m))
        self._free = np.empty(m, np.uint64)
        self._size = 0

    def minimise(self, tolerance: float) -> Array:
        """Go on from the last point until no slope into the box exceeds `tolerance`."""
        for _ in range(1 + 10 * len(self._H) ** 3 // _WORK_PER_CALL):  # Rounding can cause cycles.
            self._size, is_done = _pivot(
                self._H, self._R, self._vectors, self._free, self._size, tolerance
            )
            if is_done:
                break
        return np.clip(self._vectors[0], self._vectors[2], self._vectors[3])
