"""The limited memory of L-BFGS."""

from collections import deque
from collections.abc import Callable

from scipy.linalg.blas import daxpy

from proxel.core.arrays import Array, norm


class Memory:
    """The latest steps and gradient changes, which stand for an inverse Hessian.

    Attributes:
        scale: The inverse curvature assumed in directions that no pair covers.
    """

    def __init__(self, size: int, scale: float) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=size)
        self.scale = scale

    def __len__(self) -> int:
        return len(self._pairs)

    def clear(self) -> None:
        self._pairs.clear()

    def add(self, step: Array, change: Array) -> None:
        """Remember a pair, unless it would cost the matrix its positive definiteness."""
        product, size = float(step @ change), norm(change)
        if product > 1e-12 * norm(step) * size:
            self._pairs.append((step, change, product))
            self.scale = product / size / size

    def solve(self, gradient: Array, initial: Callable[[Array], Array] | None = None) -> Array:
        """The inverse Hessian times `gradient`, by the two-loop recursion.

        `initial` applies the inverse Hessian that the pairs correct; by default that is `scale`.
        """
        direction, shares = gradient.copy(), []
        for step, change, product in reversed(self._pairs):
            shares.append(float(step @ direction) / product)
            direction = daxpy(change, direction, a=-shares[-1])
        direction = initial(direction) if initial else self.scale * direction
        for step, change, product in self._pairs:
            direction = daxpy(step, direction, a=shares.pop() - float(change @ direction) / product)
        return direction
