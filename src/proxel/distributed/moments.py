"""All that least squares needs of the rows, for every fold, from one round."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.distributed.folds import Folds
from proxel.distributed.partition import Partition
from proxel.distributed.rows import Rows
from proxel.margins.moments import Moments
from proxel.matrices import make_design
from proxel.tolerances import EPS

_MOST_ENTRIES = 6e7  # Of the Gram matrices in one answer.


class _Weighed(NamedTuple):
    weight: float
    moments: Moments


def _of_rows(part: Partition, is_chosen: Array | None) -> _Weighed | None:
    rows = np.flatnonzero(part.weights if is_chosen is None else part.weights * is_chosen)
    if not len(rows):
        return None
    X, weight = (
        part.X if len(rows) == len(part.y) else part.X[rows],
        float(part.weights[rows].sum()),
    )
    y = part.y[rows] - (0.0 if part.offset is None else part.offset[rows, None])
    design = make_design(X, part.weights[rows] / weight, bool(part.design.constant))
    return _Weighed(weight, Moments.of(design, y))


def _merged(first: _Weighed | None, second: _Weighed | None) -> _Weighed | None:
    if not (first and second):
        return first or second
    a = first.moments
    b = second.moments
    share = second.weight / (first.weight + second.weight)
    columns, targets = b.offsets - a.offsets, b.means - a.means

    def mixed(own: Array, other: Array, apart: Array) -> Array:
        return (1 - share) * (own + share * apart) + share * other

    moments = Moments(
        mixed(a.gram, b.gram, np.outer(columns, columns)),
        mixed(a.cross, b.cross, np.outer(targets, columns)),
        mixed(a.variances, b.variances, targets**2),
        a.offsets + share * columns,
        a.means + share * targets,
        np.sqrt(mixed(a.column_sizes**2, b.column_sizes**2, columns**2)),
        np.sqrt(mixed(a.target_sizes**2, b.target_sizes**2, targets**2)),
        max(a.precision, b.precision) + EPS,
    )
    return _Weighed(first.weight + second.weight, moments)


def _of_partition(part: Partition, folds: Folds | None) -> list[_Weighed | None]:
    """Those of each fold's held-out rows if they tile the rows; else of all, and of each fold."""
    if folds and folds.is_tiling:
        return [_of_rows(part, folds.sides(part, k)[1]) for k in range(folds.count)]
    trained = [folds.sides(part, k)[0] for k in range(folds.count)] if folds else []
    return [_of_rows(part, each) for each in (None, *trained)]


def _merge_each(
    first: list[_Weighed | None], second: list[_Weighed | None]
) -> list[_Weighed | None]:
    return list(map(_merged, first, second))


def _finished(found: _Weighed | None) -> Moments | None:
    """The distances between the partitions' means carry the rounding of those means."""
    if not found:
        return None
    moments = found.moments

    def sizes(own: Array, means: Array) -> Array:
        return np.sqrt(own * (own + 4 * EPS * np.abs(means) / moments.precision))

    return replace(
        moments,
        column_sizes=sizes(moments.column_sizes, moments.offsets),
        target_sizes=sizes(moments.target_sizes, moments.means),
    )


def are_affordable(rows: Rows, count: int = 1) -> bool:
    return rows.survey.classes is None and count * rows.shape[1] ** 2 <= _MOST_ENTRIES


def gather_moments(rows: Rows, folds: Folds | None) -> list[Moments | None]:
    """Of all rows, and then of each fold's training rows."""
    found = rows.gather(_of_partition, folds, join=_merge_each)
    if folds and folds.is_tiling:
        unions = (found, *(found[:k] + found[k + 1 :] for k in range(folds.count)))
        found = [functools.reduce(_merged, each) for each in unions]
    return list(map(_finished, found))
