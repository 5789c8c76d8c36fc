"""An active-set method for a small convex quadratic in a box, with an updated Cholesky factor."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import inlined, kernel, unsigned

_DAMPING = 1e-13  # On a singular face the step is then long, and ends at a bound.
_WORK_PER_CALL = 50_000_000  # Multiplications: Ctrl-C is seen only between kernel calls.


@inlined
def _solve_transposed(R: Array, size: int, v: Array) -> None:
    for r in range(unsigned(size)):
        v[r] = entry = v[r] / R[r, r]
        if entry != 0.0:
            for c in range(r + unsigned(1), unsigned(size)):
                v[c] -= entry * R[r, c]


@kernel
def _pivot(
    H: Array,
    R: Array,
    vectors: Array,
    free: Array,
    size: int,
    tolerance: float,
) -> tuple[int, bool]:
    """`R'R` is `H` on the first `size` of `free`. Returns the new size, and whether it is done."""
    x, gradient, lower, upper = vectors[0], vectors[1], vectors[2], vectors[3]
    scores, moves, v = vectors[4], vectors[5], vectors[6]
    m, work = unsigned(len(x)), 0
    while work < _WORK_PER_CALL:
        # Free the variables that lie inside the box, and then the worst at its bounds.
        for i in range(m):
            down = gradient[i] if x[i] > lower[i] else 0.0
            up = -gradient[i] if x[i] < upper[i] else 0.0
            scores[i] = max(down, up) + (1.0 if lower[i] < x[i] < upper[i] else 0.0)
            moves[i] = 0.0
        for r in range(size):
            scores[free[r]] = 0.0
        before = size
        for _ in range(2 + size // 8):  # Several share the update of the gradient.
            worst, score = m, tolerance
            for i in range(m):
                if scores[i] > score:
                    worst, score = i, scores[i]
            if worst == m:
                break
            for r in range(size):
                v[r] = H[worst, free[r]]
            _solve_transposed(R, size, v)
            pivot = H[worst, worst]
            for r in range(size):
                R[r, size] = v[r]
                pivot -= v[r] * v[r]
            R[size, size] = math.sqrt(max(pivot, 0.0) + _DAMPING * H[worst, worst])
            free[size], scores[worst] = worst, 0.0
            size += 1
            work += size * size + 4 * len(x)
        if size == before:
            return size, True

        # Take Newton steps, each up to the first bound, whose variable is then fixed.
        for r in range(size):
            scores[free[r]] = -gradient[free[r]]
        left = 1.0
        while True:
            for r in range(size):
                v[r] = left * scores[free[r]]
            _solve_transposed(R, size, v)
            share, blocked, end = 1.0, -1, 0.0
            for r in range(size - 1, -1, -1):
                total, i = 0.0, free[r]
                for c in range(unsigned(r + 1), unsigned(size)):
                    total += R[unsigned(r), c] * v[c]
                v[r] = (v[r] - total) / R[r, r]
                bound = upper[i] if v[r] > 0.0 else lower[i]
                if abs(bound - x[i]) < share * abs(v[r]):
                    share, blocked, end = (bound - x[i]) / v[r], r, bound
            for r in range(size):
                x[free[r]] += share * v[r]
                moves[free[r]] += share * v[r]
            work += 2 * size * size
            if blocked < 0:
                break
            x[free[blocked]] = end
            left *= 1.0 - share
            size -= 1
            _remove(R, size, blocked)
            for r in range(blocked, size):
                free[r] = free[r + 1]

        for i in range(m):
            move = moves[i]
            if move != 0.0:
                for c in range(m):
                    gradient[c] += move * H[i, c]
        work += (size + 20) * len(x) + 1000
    return size, False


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


def minimise_in_box(
    H: Array, x: Array, gradient: Array, box: tuple[Array, Array], tolerance: float
) -> Array:
    """From `x`, where the quadratic has `gradient`, until no slope exceeds `tolerance`."""
    m = len(x)
    vectors = np.zeros((7, m))
    vectors[:4] = x, gradient, *box
    R, free, size = np.empty((m, m)), np.empty(m, np.uint64), 0
    for _ in range(1 + 10 * m**3 // _WORK_PER_CALL):  # Rounding can make the pivots cycle.
        size, is_done = _pivot(H, R, vectors, free, size, tolerance)
        if is_done:
            break
    return np.clip(vectors[0], *box)
