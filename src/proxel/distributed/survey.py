"""What the driver knows of all rows, merged from what each partition reports."""

from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.distributed.partition import Partition


class Survey(NamedTuple):
    """`totals` is the weight of each class. `extremes` is the least and the mean of each target."""

    rows: int
    size: int
    weight: float
    means: Array
    variances: Array
    classes: Array | None
    totals: Array
    extremes: Array
    is_single: bool


def survey(part: Partition) -> Survey:
    design, weight = part.design, float(part.weights.sum())
    totals, extremes = np.array([weight]), np.zeros((2, 1))
    if part.classes is None:
        y = part.y.reshape(design.n, -1)
        extremes = np.stack([y.min(axis=0), y[0] + part.weights @ (y - y[0]) / (weight or 1.0)])
    else:
        totals = np.bincount(part.y, part.weights)
    moments = design.offsets, design.variances
    return Survey(
        design.n,
        part.__sizeof__(),
        weight,
        *moments,
        part.classes,
        totals,
        extremes,
        part.X.dtype == np.float32,
    )


def merge(a: Survey, b: Survey) -> Survey:
    """Chan, Golub and LeVeque's update, which keeps a variance beside a large mean."""
    if a.means.shape != b.means.shape or a.extremes.shape != b.extremes.shape:
        raise ValueError("The partitions differ in their number of columns.")
    a, b = (a, b) if a.weight else (b, a)
    share, apart = b.weight / (a.weight + b.weight or 1.0), b.means - a.means
    classes, totals = None, a.totals + b.totals if a.classes is None else a.totals
    if a.classes is not None and b.classes is not None:
        classes, places = np.unique(np.concatenate([a.classes, b.classes]), return_inverse=True)
        totals = np.bincount(places, np.concatenate([a.totals, b.totals]))
    least = np.minimum(a.extremes[0], b.extremes[0])
    mean = a.extremes[1] + share * (b.extremes[1] - a.extremes[1])
    return Survey(
        a.rows + b.rows,
        a.size + b.size,
        a.weight + b.weight,
        a.means + share * apart,
        (1 - share) * (a.variances + share * apart**2) + share * b.variances,
        classes,
        totals,
        np.stack([least, mean]),
        a.is_single and b.is_single,
    )
