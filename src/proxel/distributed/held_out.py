"""What the solutions of each fold make of its held-out rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.distributed.folds import Folds
from proxel.distributed.partition import Partition
from proxel.distributed.tasks import Task
from proxel.margins.along_path import margins_along


class HeldOutSums(NamedTuple):
    """For each solution of a fold. `plain` sums leave out the weights of the classes."""

    loss: Array
    weight: float
    plain_loss: Array
    plain_hits: Array
    plain_weight: float


def _margins(part: Partition, rows: Array, x: Array) -> Iterator[Array]:
    """`x` has the solutions along its first axis, in the data's units, with a column per output."""
    known = 0.0 if part.offset is None else part.offset[rows, None]
    for some in margins_along(part.X[rows], x):
        yield from np.add(some.swapaxes(0, 1), known, order="C")


def held_out_sums(part: Partition, task: Task, folds: Folds, fold: int, x: Array) -> HeldOutSums:
    rows = np.flatnonzero(folds.sides(part, fold)[1])
    sums = np.zeros((3, len(x)))
    y, weights = (each[rows] for each in task.columns(part))
    samples = task.samples(y, weights)
    plain = task.samples(y, part.weights[rows])
    for k, margins in enumerate(_margins(part, rows, x) if len(rows) else ()):
        sums[0, k] = samples.evaluate(margins)[0]
        if part.classes is not None and y.ndim == 1:
            is_hit = (
                margins.argmax(axis=1) == y if task.width > 1 else (margins[:, 0] > 0) == (y > 0)
            )
            sums[1:, k] = plain.evaluate(margins)[0], plain.weights @ is_hit
    return HeldOutSums(sums[0], float(weights.sum()), sums[1], sums[2], float(plain.weights.sum()))


def held_out_rows(part: Partition, folds: Folds, fold: int, x: Array) -> list[tuple[Array, ...]]:
    """The margins of each solution, the targets and the weights, for a scorer that needs them."""
    rows = np.flatnonzero(folds.sides(part, fold)[1])
    y = part.y[rows] if part.classes is None else part.classes[part.y[rows]]
    return (
        [(np.stack(list(_margins(part, rows, x)), axis=1), y, part.weights[rows])]
        if len(rows)
        else []
    )
