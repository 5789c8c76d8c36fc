"""A loss over all samples, spread over the thread pool."""

import numpy as np

from proxel.core.arrays import Array
from proxel.core.jit import kernel
from proxel.core.threads import in_parts, sum_of_parts
from proxel.losses.base import Loss

_BLOCK = 256  # Samples summed apart: they stay in cache, and rounding does not pile up.
_COST = 5  # Of one margin, in multiplications of a matrix product.


@kernel
def _evaluate(loss: Loss, y: Array, weights: Array, margins: Array, slopes: Array) -> float:
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        block = slice(start, start + _BLOCK)
        total += loss.evaluate_block(y[block], weights[block], margins[block], slopes[block])
    return total


@kernel
def _conjugate(loss: Loss, y: Array, weights: Array, slopes: Array, scale: float) -> float:
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        block = slice(start, start + _BLOCK)
        total += loss.conjugate_block(y[block], weights[block], slopes[block], scale)
    return total


@kernel
def _curvatures(loss: Loss, y: Array, margins: Array, slopes: Array, out: Array) -> None:
    loss.curvature_block(y, margins, slopes, out)


def evaluate(loss: Loss, y: Array, weights: Array, margins: Array) -> tuple[float, Array]:
    """The weighted sum of the losses, and the slopes."""
    slopes = np.empty_like(margins)

    def part(a: int, b: int) -> float:
        return _evaluate(loss, y[a:b], weights[a:b], margins[a:b], slopes[a:b])

    return sum_of_parts(part, len(y), _COST * margins.size), slopes


def conjugate(loss: Loss, y: Array, weights: Array, slopes: Array, scale: float = 1.0) -> float:
    """The weighted sum of the conjugates at `scale * slopes`."""

    def part(a: int, b: int) -> float:
        return _conjugate(loss, y[a:b], weights[a:b], slopes[a:b], scale)

    return sum_of_parts(part, len(y), _COST * slopes.size)


def curvatures(loss: Loss, y: Array, margins: Array, slopes: Array) -> Array:
    """The diagonal of each sample's Hessian."""
    out = np.empty_like(margins)

    def part(a: int, b: int) -> None:
        _curvatures(loss, y[a:b], margins[a:b], slopes[a:b], out[a:b])

    in_parts(part, len(y), margins.size)
    return out
