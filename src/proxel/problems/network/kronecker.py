"""A layer's curvature as the Kronecker product of its inputs' and its outputs'."""

from typing import Any

import numpy as np

from proxel.arrays import Array

_DAMPING = 0.1  # Of the outputs, relative to their mean curvature.


class Kronecker:
    """Each side is a `spectrum` or a diagonal. The inputs are centred, and damped by `unit`."""

    def __init__(self, inputs: Any, outputs: Any, strength: float, unit: float) -> None:
        (left, self._left), (right, self._right) = (
            side if isinstance(side, tuple) else (side, None) for side in (inputs, outputs)
        )
        self._of_bias = right + _DAMPING * right.mean() + 1e-30
        self._of_weights = np.outer(left + unit, self._of_bias) + strength

    @staticmethod
    def spectrum(matrix: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(matrix)
        return np.maximum(values, 0.0), vectors

    def solve(self, weights: Array, bias: Array) -> tuple[Array, Array]:
        """The inverse curvature times a gradient."""
        if self._right is not None:
            weights, bias = weights @ self._right, bias @ self._right
        if self._left is None:
            weights = weights / self._of_weights
        else:
            weights = self._left @ (self._left.T @ weights / self._of_weights)
        bias = bias / self._of_bias
        return (
            (weights, bias)
            if self._right is None
            else (weights @ self._right.T, self._right @ bias)
        )
