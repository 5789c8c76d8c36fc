"""The limited memory of L-BFGS.

A *pair* is a step `s` and the change `y` in the gradient over it. The latest pairs define a BFGS
approximation of the Hessian, which is never formed. `Memory.solve` applies its inverse by the
two-loop recursion, and `Memory.compact_form` gives it as a diagonal less a low-rank term.

The pairs lie in a ring of slots, where a new pair overwrites the oldest. Each is divided by the
length of its step, which leaves the BFGS matrix as it is and keeps its products well scaled.
"""

from collections.abc import Callable

import numpy as np

from proxel.arrays import Array, norm
from proxel.compiler.jit import array_kernel, each
from proxel.solvers.quasi_newton.rows import dot, subtract

# If the cosine between `s` and `y` is smaller, rounding could decide the sign of the curvature.
_LEAST_COSINE = 1e-12


class Memory:
    """The latest `size` pairs of a step and a gradient change, which stand for a Hessian.

    Attributes
    ----------
    scale
        The inverse curvature assumed in directions that no pair covers.
    units
        If set, the pairs are those of the variable divided by it.
    """

    def __init__(self, size: int, scale: float) -> None:
        self._size = size
        self.scale = float(scale)
        self.units: Array | None = None
        # Changes and steps alternate in one array, because the compact form multiplies by all of
        # them at once. The first pair allocates it, and `_changes` and `_steps` are views of it.
        self._vectors = self._changes = self._steps = np.empty((0, 0))
        self._curvatures = np.empty(size)  # `s . y` for each slot.
        self._alphas = np.empty(size)  # What the first of the two loops hands to the second.
        self._products = np.empty((2 * size, 2 * size))  # Dot products, for the compact form.
        self._added = 0  # The number of pairs so far, including those overwritten.
        self._multiplied = 0  # How many of those have been entered in `_products`.

    def __len__(self) -> int:
        return min(self._added, self._size)

    def clear(self) -> None:
        self._added = self._multiplied = 0

    def add(self, step: Array, change: Array) -> bool:
        """Remember a pair and return True, unless the matrix would not stay positive definite."""
        product = float(step.dot(change))
        step_norm = norm(step)
        change_norm = norm(change)
        if not product > _LEAST_COSINE * step_norm * change_norm > 0:
            return False
        if not self._vectors.size:
            self._vectors = np.empty((2 * self._size, len(step)))
            self._changes = self._vectors[0::2]
            self._steps = self._vectors[1::2]
        slot = self._added % self._size
        np.divide(change, step_norm, self._changes[slot])
        np.divide(step, step_norm, self._steps[slot])
        self._curvatures[slot] = product / step_norm / step_norm
        self._added += 1
        self.scale = product / change_norm / change_norm  # The usual `s . y / y . y`.
        return True

    def latest_pairs(self, most: int) -> tuple[Array, Array]:
        """Return the latest steps and changes as rows, scaled so that each `s . y` is 1."""
        slots = np.arange(self._added - min(most, len(self)), self._added) % self._size
        roots = np.sqrt(self._curvatures[slots])[:, None]
        return self._steps[slots] / roots, self._changes[slots] / roots

    def rescale(self, factors: Array) -> None:
        """Multiply `units` by `factors`, and convert the pairs to the new units."""
        self.units = self.units * factors
        count = len(self)
        if count:
            steps = self._steps[:count]
            steps /= factors
            lengths = np.linalg.norm(steps, axis=1, keepdims=True)
            steps /= lengths
            self._changes[:count] *= factors / lengths
            self._curvatures[:count] /= lengths[:, 0] ** 2
            self._multiplied = 0

    def solve(self, gradient: Array, initial: Callable[[Array], Array] | None = None) -> Array:
        """Return the inverse Hessian times `gradient`, by the two-loop recursion.

        `initial` applies the inverse Hessian that the pairs correct; by default that is `scale`.
        """
        if not self._added:
            return initial(gradient) if initial else self.scale * gradient
        direction = gradient.copy()
        _first_loop(self._vectors, self._curvatures, self._added, self._alphas, direction)
        direction = initial(direction) if initial else self.scale * direction
        _second_loop(self._vectors, self._curvatures, self._added, self._alphas, direction)
        return direction

    def compact_form(self) -> tuple[Array, Array]:
        """Return `V` and `K`, with `Hessian = I / scale - V' inverse(K) V`.

        This is Byrd, Nocedal and Schnabel's form. Its dot products are computed only on demand,
        since a smooth problem never needs them.
        """
        count = 2 * len(self)
        vectors = self._vectors[:count]
        for pair in range(max(self._multiplied, self._added - self._size), self._added):
            slot = pair % self._size
            _enter_pair(self._products, slot, vectors.dot(self._steps[slot]))
        self._multiplied = self._added
        middle = np.empty((count, count))
        _fill_middle(self._products, self._curvatures, self.scale, middle)
        return vectors, middle


@array_kernel
def _enter_pair(products: Array, slot: int, with_step: Array) -> None:
    """Enter the newest pair, given the dot product of its step with every vector.

    In `K` a change is multiplied only by later steps, so the newest change gets a row of zeros.
    """
    change = 2 * slot
    step = change + 1
    for j in each(len(with_step)):
        products[step, j] = products[j, step] = with_step[j]
        products[change, j] = products[j, change] = 0.0
    products[step, change] = products[change, step] = 0.0


@array_kernel
def _fill_middle(products: Array, curvatures: Array, scale: float, middle: Array) -> None:
    """Write `K`: the scaled dot products, with `-s . y` on the diagonal for each change."""
    for i in range(len(middle)):
        for j in each(len(middle)):
            middle[i, j] = scale * products[i, j]
        if i % 2 == 0:
            middle[i, i] = -curvatures[i // 2]


@array_kernel
def _first_loop(vectors: Array, curvatures: Array, added: int, alphas: Array, out: Array) -> None:
    """Run the first half of the two-loop recursion on `out`, from the newest pair to the oldest."""
    size = len(curvatures)
    for age in range(min(added, size)):
        slot = (added - 1 - age) % size
        change = vectors[2 * slot]
        step = vectors[2 * slot + 1]
        alphas[slot] = dot(step, out, len(out)) / curvatures[slot]
        subtract(out, alphas[slot], change, len(out))


@array_kernel
def _second_loop(vectors: Array, curvatures: Array, added: int, alphas: Array, out: Array) -> None:
    """Run the second half, from the oldest pair to the newest."""
    size = len(curvatures)
    for pair in range(added - min(added, size), added):
        slot = pair % size
        change = vectors[2 * slot]
        step = vectors[2 * slot + 1]
        excess = dot(change, out, len(out)) / curvatures[slot] - alphas[slot]
        subtract(out, excess, step, len(out))
