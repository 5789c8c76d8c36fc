"""The Hessian of a linear model's mean loss, as a dense matrix."""

import numpy as np

from proxel.core.arrays import Array
from proxel.core.threads import sum_of_parts
from proxel.problems.linear.point import LinearPoint

_BLOCK_ENTRIES = 250_000


def dense_hessian(point: LinearPoint) -> Array:
    objective, size = point.objective, len(point.x)
    design, samples = objective.design, objective.samples
    factors = samples.loss.hessian_factors(
        samples.targets, point.margins, point.slopes, point.curvatures
    )
    factors = factors * np.sqrt(samples.weights)[:, None]
    length = max(_BLOCK_ENTRIES // size, 64)

    def part(start: int, stop: int) -> Array:
        gram = np.zeros((size, size))
        for first in range(start, stop, length):
            chosen = slice(first, min(first + length, stop))
            rows = design.dense_rows(chosen)
            rows = np.column_stack([rows, np.full(len(rows), design.constant)])
            block = (rows[:, :, None] * factors[chosen, None, :]).reshape(len(rows), size)
            gram += block.T @ block
        return gram

    objective.passes += 1
    hessian = sum_of_parts(part, design.n, design.n * size**2 / 8)
    samples.loss.fold_hessian(hessian, samples.width)
    return hessian
