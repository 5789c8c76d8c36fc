"""The limited memory of L-BFGS."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtrsv

from proxel.arrays import Array, norm


class Memory:
    """The latest steps and gradient changes, which stand for a Hessian.

    Attributes
    ----------
    scale
        The inverse curvature assumed in directions that no pair covers.
    """

    def __init__(self, size: int, scale: float) -> None:
        self._size, self.scale = size, scale
        self._vectors = np.empty((0, 0))  # A step of unit length, its change, the next step, ...
        self._products = np.zeros((2 * size, 2 * size))
        self._slots: list[int] = []  # The places of the pairs, oldest first.
        self._new_steps: set[int] = set()  # Their products are needed only for the compact form.

    def __len__(self) -> int:
        return len(self._slots)

    def clear(self) -> None:
        self._slots, self._new_steps = [], set()

    def add(self, step: Array, change: Array) -> bool:
        """Remember a pair, unless it would cost the matrix its positive definiteness."""
        product, length, size = float(step @ change), norm(step), norm(change)
        if not product > 1e-12 * length * size > 0:
            return False
        if not self._vectors.size:
            self._vectors = np.empty((2 * self._size, len(step)))
        slot = self._slots.pop(0) if len(self) == self._size else len(self)
        self._slots.append(slot)
        self._new_steps.add(slot)
        np.divide(step, length, out=self._vectors[2 * slot])
        change = np.divide(change, length, out=self._vectors[2 * slot + 1])
        steps = slice(0, 2 * len(self), 2)
        self._products[steps, 2 * slot + 1] = self._vectors[steps] @ change
        self.scale = product / size / size
        return True

    def solve(self, gradient: Array, initial: Callable[[Array], Array] | None = None) -> Array:
        """The inverse Hessian times `gradient`, by the two-loop recursion in matrix form.

        `initial` applies the inverse Hessian that the pairs correct; by default that is `scale`.
        """
        if not self:
            return initial(gradient) if initial else self.scale * gradient
        count, ages = 2 * len(self), np.array(self._slots)
        steps, changes = self._vectors[:count:2], self._vectors[1:count:2]
        triangle = self._products[2 * ages[:, None], 2 * ages + 1]  # Only its upper half is read.
        first, second = np.empty((2, len(self)))
        first[ages] = dtrsv(triangle, (steps @ gradient)[ages])
        direction = first @ changes
        np.subtract(gradient, direction, out=direction)
        direction = (
            initial(direction) if initial else np.multiply(direction, self.scale, out=direction)
        )
        rest = triangle.diagonal() * first[ages] - (changes @ direction)[ages]
        second[ages] = dtrsv(triangle, rest, trans=True)
        direction += second @ steps
        return direction

    def compact_form(self) -> tuple[Array, Array]:
        """`(V, K)` with `Hessian = I / scale - V' inverse(K) V` (Byrd, Nocedal and Schnabel)."""
        count = 2 * len(self)
        vectors, products = self._vectors[:count], self._products[:count, :count]
        for slot in self._new_steps:  # Only a step's products with earlier changes are used.
            products[2 * slot, ::2] = products[::2, 2 * slot] = vectors[::2] @ vectors[2 * slot]
            earlier = 2 * np.array(self._slots[: self._slots.index(slot)], dtype=int) + 1
            products[2 * slot, earlier] = (vectors[1::2] @ vectors[2 * slot])[earlier // 2]
        self._new_steps.clear()
        age: Array = np.argsort(self._slots)
        middle = np.zeros((count, count))
        middle[::2, ::2] = self.scale * products[::2, ::2]
        middle[::2, 1::2] = self.scale * np.where(age[:, None] > age, products[::2, 1::2], 0.0)
        middle[1::2, ::2] = middle[::2, 1::2].T
        middle[1::2, 1::2] = -np.diag(products[::2, 1::2].diagonal())
        return vectors, middle
