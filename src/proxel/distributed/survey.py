"""What the driver knows of all rows, merged from what each partition reports."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array
from proxel.distributed.folds import Census, Selection, selected_weights
from proxel.distributed.partition import Partition, shares_of
from proxel.matrices import make_design
from proxel.matrices.constant import is_constant


class Survey(NamedTuple):
    """Of the columns, about their means, and of the targets.

    Attributes
    ----------
    totals
        The weight of each class, or of all rows.
    targets, offsets
        The least, the mean and the largest of each target, and of the offset.
    """

    rows: int
    size: int
    weight: float
    means: Array
    variances: Array
    classes: Array | None
    totals: Array
    targets: Array
    offsets: Array
    is_single: bool
    is_sparse: bool

    @property
    def deviations(self) -> Array:
        """A constant column's is zero, whatever the rounding of its partitions' means."""
        dtype = np.float32 if self.is_single else np.float64
        return np.where(
            is_constant(self.means, self.variances, dtype), 0.0, np.sqrt(self.variances)
        )


def _spread(columns: Array, shares: Array) -> Array:
    mean = columns[0] + shares @ (columns - columns[0])
    return np.stack([columns.min(axis=0), mean, columns.max(axis=0)])


def survey(
    part: Partition,
    selection: Selection | None = None,
    class_weights: tuple[Array, Array] | None = None,
) -> Survey:
    """`class_weights` are all classes, and a factor for each."""
    weights, design = selected_weights(part, selection), part.design
    if class_weights and part.classes is not None:
        weights = (
            weights * class_weights[1][np.searchsorted(class_weights[0], part.classes)][part.y]
        )
    shares, weight = shares_of(weights), float(weights.sum())
    if weights is not part.weights or not design.constant:
        design = make_design(part.X, shares, True)
    nothing = np.zeros((3, 1))
    return Survey(
        design.n,
        part.__sizeof__(),
        weight,
        design.offsets,
        design.deviations(design.weights) ** 2,
        part.classes,
        np.array([weight]) if part.classes is None else np.bincount(part.y, weights),
        _spread(part.y, shares) if part.classes is None else nothing,
        nothing if part.offset is None else _spread(part.offset[:, None], shares),
        part.X.dtype == np.float32,
        sp.issparse(part.X),
    )


def _merged_spread(a: Array, b: Array, share: float) -> Array:
    return np.stack([np.minimum(a[0], b[0]), a[1] + share * (b[1] - a[1]), np.maximum(a[2], b[2])])


def merge(a: Survey, b: Survey) -> Survey:
    """Chan, Golub and LeVeque's update, which keeps a variance beside a large mean."""
    if a.means.shape != b.means.shape or a.targets.shape != b.targets.shape:
        raise ValueError("The partitions differ in their number of columns.")
    a, b = (a, b) if a.weight else (b, a)
    share, apart = b.weight / (a.weight + b.weight or 1.0), b.means - a.means
    classes, totals = None, a.totals + b.totals if a.classes is None else a.totals
    if a.classes is not None and b.classes is not None:
        classes, places = np.unique(np.concatenate([a.classes, b.classes]), return_inverse=True)
        totals = np.bincount(places, np.concatenate([a.totals, b.totals]))
    return Survey(
        a.rows + b.rows,
        a.size + b.size,
        a.weight + b.weight,
        a.means + share * apart,
        (1 - share) * (a.variances + share * apart**2) + share * b.variances,
        classes,
        totals,
        _merged_spread(a.targets, b.targets, share),
        _merged_spread(a.offsets, b.offsets, share),
        a.is_single and b.is_single,
        a.is_sparse or b.is_sparse,
    )


def count_rows(part: Partition, classes: Array | None) -> list[tuple[int, Array, Array]]:
    """Its number, its rows of each class, and its classes in the order of their first rows."""
    if classes is None or part.classes is None:
        return [(part.number, np.array([len(part.y)]), np.zeros(1, int))]
    labels = np.searchsorted(classes, part.classes)[part.y]
    firsts = np.sort(np.unique(labels, return_index=True)[1])
    return [(part.number, np.bincount(labels, minlength=len(classes)), labels[firsts])]


def census_of(found: list[tuple[int, Array, Array]]) -> Census:
    numbers, counts, appearances = zip(*found, strict=True)
    table = np.zeros((max(numbers) + 1, len(counts[0])), int)
    table[list(numbers)] = counts
    return Census(table, np.array(list(dict.fromkeys(np.concatenate(appearances).tolist()))))


def list_labels(part: Partition, classes: Array | None) -> list[Array]:
    """Each row's place among all `classes`, in few bytes."""
    assert classes is not None
    assert part.classes is not None
    places = np.searchsorted(classes, part.classes).astype(np.min_scalar_type(len(classes)))
    return [places[part.y]]
