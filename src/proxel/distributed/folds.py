"""The folds of a cross-validation, in a form from which each partition finds its own rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.distributed.partition import Partition


class Census(NamedTuple):
    """The rows of each class in each partition, and the order in which the classes first appear."""

    counts: Array
    order: Array


class Folds(ABC):
    """`is_tiling` says that each row is held out once, and is otherwise trained on."""

    count: int
    is_tiling: bool

    @abstractmethod
    def sides(self, part: Partition, fold: int) -> tuple[Array, Array]:
        """Which of its rows are trained on, and which are held out."""


@dataclass(frozen=True, eq=False)
class Runs(Folds):
    """The rows of each class, in their order, are cut into one run for each fold.

    That is `KFold` and `StratifiedKFold` without shuffling, and takes no memory for the rows.
    """

    classes: Array | None
    before: Array  # For each partition, the rows of each class in earlier ones.
    edges: Array  # For each fold and then the end, the rank in each class at which it begins.
    is_tiling = True

    @classmethod
    def of(cls, census: Census, count: int, classes: Array | None) -> "Runs":
        """Stratified if there are `classes`."""
        counts = census.counts if classes is not None else census.counts.sum(axis=1, keepdims=True)
        totals, order = counts.sum(axis=0), census.order if classes is not None else [0]
        if count > totals.max():
            what = "rows" if classes is None else "members of every class"
            raise ValueError(f"cv={count} asks for more folds than there are {what}.")
        # scikit-learn sorts the rows by class, and deals them out to the folds in turn.
        ends = np.cumsum(np.append(0, totals[order]))
        dealt = (ends + count - 1 - np.arange(count)[:, None]) // count
        edges = np.zeros((count + 1, len(totals)), int)
        edges[1:, order] = np.cumsum(np.diff(dealt), axis=0)
        return cls(classes, np.cumsum(counts, axis=0) - counts, edges)

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.edges) - 1

    def sides(self, part: Partition, fold: int) -> tuple[Array, Array]:
        is_held, before = np.zeros(len(part.y), bool), self.before[part.number]
        if self.classes is None or part.classes is None:
            groups = [(0, np.arange(len(part.y)))]
        else:
            places = np.searchsorted(self.classes, part.classes).tolist()
            groups = [(place, np.flatnonzero(part.y == k)) for k, place in enumerate(places)]
        for place, rows in groups:
            start, stop = np.maximum(self.edges[fold : fold + 2, place] - before[place], 0)
            is_held[rows[start:stop]] = True
        return ~is_held, is_held


@dataclass(frozen=True, eq=False)
class Listed(Folds):
    """Any splitter's folds, as two bits for each row and fold."""

    starts: Array
    bits: list[tuple[Array, Array]]
    is_tiling: bool

    @classmethod
    def of(cls, census: Census, splits: Iterable[tuple[Array, Array]]) -> "Listed":
        lengths = census.counts.sum(axis=1)
        bits = []
        is_tiling = True
        times_held = np.zeros(lengths.sum(), np.uint8)
        for train, test in splits:
            is_trained, is_held = (_mask(rows, len(times_held)) for rows in (train, test))
            is_tiling &= bool((is_trained != is_held).all())
            times_held = np.minimum(times_held + is_held, 2)
            bits.append((np.packbits(is_trained), np.packbits(is_held)))
        if not bits or not all(side.any() for pair in bits for side in pair):
            raise ValueError("cv must give at least one fold, and rows on both sides of each.")
        return cls(np.cumsum(lengths) - lengths, bits, is_tiling and bool((times_held == 1).all()))

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.bits)

    def sides(self, part: Partition, fold: int) -> tuple[Array, Array]:
        (first, skipped), length = divmod(int(self.starts[part.number]), 8), len(part.y)
        trained, held = (
            np.unpackbits(side[first : first + length // 8 + 2])[skipped : skipped + length] > 0
            for side in self.bits[fold]
        )
        return trained, held


def _mask(rows: Array, count: int) -> Array:
    mask, rows = np.zeros(count, bool), np.asarray(rows)
    mask[rows] = True
    if rows.dtype != bool and np.count_nonzero(mask) < len(rows):
        raise ValueError("A fold that repeats rows cannot run distributed.")
    return mask


class Selection(NamedTuple):
    """The training rows of one fold."""

    folds: Folds
    fold: int


def selected_weights(part: Partition, selection: Selection | None) -> Array:
    return (
        part.weights * selection.folds.sides(part, selection.fold)[0] if selection else part.weights
    )
