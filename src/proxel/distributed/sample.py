"""A bounded sample of the rows on the driver, from which it builds Hessians."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.distributed.objective import RemotePoint
from proxel.distributed.partition import stack
from proxel.distributed.tasks import Piece, Task, draw
from proxel.margins.samples import Samples
from proxel.matrices import HasGram, check_matrix, make_design

MOST_BYTES = 64 * 2**20
LEAST_ROWS, ROWS_PER_COLUMN = 10_000, 12


class Sample(NamedTuple):
    """In the coordinates of the whole problem.

    Attributes
    ----------
    missed
        For each column, the curvature in rows of which the sample has too few.
    curvature
        The mean over all rows when they were drawn.
    """

    design: HasGram
    samples: Samples
    missed: Array
    curvature: float

    def has_aged(self, point: RemotePoint) -> bool:
        return not 0.5 < point.mean_curvatures.sum() / self.curvature < 2


def _on_columns(task: Task, columns: Array) -> Task:
    frame = copy.copy(task.frame)
    frame.d, frame.offsets, frame.variances = (
        len(columns),
        frame.offsets[columns],
        frame.variances[columns],
    )
    return replace(task, frame=frame, scales=None if task.scales is None else task.scales[columns])


def draw_sample(
    point: RemotePoint, count: float, rng: np.random.Generator, columns: Array | None = None
) -> Sample:
    """About `count` rows, or all if that is infinite. `columns` must hold those in use."""
    objective, curvature = point.objective, max(float(point.mean_curvatures.sum()), 1e-290)
    task = objective.task
    coefficients = point.coefficients
    seed = int(rng.integers(2**31))
    pieces, diagonal = objective.rows.gather(
        draw, task, coefficients, count / curvature, seed, columns
    )
    objective.passes += 1
    if columns is not None:
        kept = np.append(columns, objective.design.d)
        task = _on_columns(task, columns)
        coefficients = coefficients[kept]
        diagonal = diagonal[kept]
    # A row without weight keeps the sample from being empty.
    blank = np.zeros((1, task.frame.d), objective.rows.dtype)
    X, *others = zip(
        *pieces,
        Piece(blank, objective.typical_target, np.array([1e-100]), np.zeros(1)),
        strict=True,
    )
    y, weights, offset = map(np.concatenate, others)
    objective.details["sample_rows"] = len(weights) - 1
    design = task.framed(
        make_design(check_matrix(stack(X)), weights / weights.sum(), bool(task.constant))
    )
    loss, y, weights = (
        task.loss.absorb_offset(y, weights, offset) if offset.any() else (None, y, weights)
    )
    samples, margins = task.samples(y, weights, loss), design.multiply(coefficients)
    importance = weights * samples.curvatures(margins, samples.evaluate(margins)[1]).sum(axis=1)
    missed = np.maximum(diagonal - 1.5 * design.column_squares(importance), 0.0)[:-1]
    return Sample(design, samples, missed / samples.width, curvature)
