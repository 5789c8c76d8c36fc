"""The partitions of a data set, and one round of work on all of them."""

import copy
import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import dask
import numpy as np
from dask.delayed import Delayed

from proxel.arrays import Array
from proxel.distributed.alignment import aligned, check_blocks
from proxel.distributed.bundles import Cluster, in_bundles, sources
from proxel.distributed.checksum import check_unchanged, checksum
from proxel.distributed.collections import Opaque, row_blocks
from proxel.distributed.folds import Selection
from proxel.distributed.labels import has_index, in_order_of, indexes_of
from proxel.distributed.partition import Partition, Reader, with_small_ones_joined
from proxel.distributed.rounds import Rounds
from proxel.distributed.survey import Survey, merge, survey
from proxel.frames.features import Feature
from proxel.frames.reading import needs_encoding

T = TypeVar("T")

_FAN_IN = 8
_CACHED_SHARE = 0.4  # Of the workers' memory. Larger data is read again in every round.


def add(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(operator.add, a, b))


class _Question(NamedTuple):
    work: Callable[..., object]
    arguments: tuple[object, ...]
    join: Callable[[Any, Any], object]


class _Loaded(NamedTuple):
    part: Partition
    checksum: Array


class _Kept(list[_Loaded]):
    def __sizeof__(self) -> int:
        return sum(each.part.__sizeof__() for each in self)


class _Stream:
    """The partitions of a source, each read when its turn comes."""

    def __init__(self, source: Iterable[tuple[int, Any]], reader: Reader) -> None:
        self._source, self._reader = source, reader

    def __iter__(self) -> Iterator[_Loaded]:
        for number, blocks in self._source:
            check_blocks(blocks)
            if part := self._reader.read(number, blocks):
                yield _Loaded(part, checksum(part))


def _keep(loaded: Iterable[_Loaded]) -> _Kept:
    parts = with_small_ones_joined(each.part for each in loaded)
    return _Kept(_Loaded(part, checksum(part)) for part in parts)


def _joined(
    joins: Sequence[Callable[[Any, Any], object]], *found: list[Any] | None
) -> list[Any] | None:
    present = [each for each in found if each is not None]
    columns = zip(joins, zip(*present, strict=True), strict=True)
    return [functools.reduce(join, column) for join, column in columns] if present else None


def _on_bundle(bundle: Iterable[_Loaded], questions: Opaque) -> list[Any] | None:
    """An answer to each question, and then the checksum."""
    asked: Any = questions.values
    joins, found = [*(each.join for each in asked), operator.add], None
    with np.errstate(all="ignore"):
        for part, own in bundle:
            answers = [each.work(part, *each.arguments) for each in asked]
            found = _joined(joins, found, [*answers, own])
    return found


def _combine(joins: Opaque, *found: list[Any] | None) -> list[Any] | None:
    return _joined(joins.values, *found)  # type: ignore[arg-type]


class _Workers:
    """Dask can rebuild each bundle from its source, so a lost worker costs only time."""

    def __init__(self, bundles: list[Delayed]) -> None:
        self.bundles, self.is_order_fixed = bundles, False
        self.checksum: Array | None = None

    def answer(self, questions: list[_Question]) -> list[Any]:
        """The results are joined by a fixed tree, so that sums repeat."""
        shared = dask.delayed(Opaque(tuple(questions)))
        joins = Opaque((*(each.join for each in questions), operator.add))
        level = [dask.delayed(_on_bundle)(bundle, shared) for bundle in self.bundles]
        while len(level) > 1:
            groups = (level[k : k + _FAN_IN] for k in range(0, len(level), _FAN_IN))
            level = [dask.delayed(_combine)(joins, *group) for group in groups]
        if (found := level[0].compute()) is None:
            raise ValueError("X has no rows.")
        if self.checksum is None:
            self.checksum = found[-1]
        check_unchanged(self.checksum, found[-1], self.is_order_fixed)
        if not self.is_order_fixed:
            self.checksum[1] = found[-1][1]
        return found[:-1]


class Rows:
    """All rows, or the training rows of one fold.

    Attributes
    ----------
    survey
        What is known of them.
    features
        Those of a frame that has more than numbers.
    memory
        What problems on these rows have learnt, and may share.
    """

    survey: Survey
    selection: Selection | None = None
    features: list[Feature] | None = None

    def __init__(self, inputs: Mapping[str, Any], has_classes: bool, fit_intercept: bool) -> None:
        X, cluster = inputs["X"], Cluster.current()
        if X.ndim != 2:
            raise ValueError(f"X must be a matrix; got {X.ndim} dimension(s).")
        self._X = X
        partitions, earlier = aligned(inputs)
        given = sources(partitions, cluster)
        if hasattr(X, "columns") and needs_encoding(X):
            from proxel.distributed.encoding import learn_features

            self.features, rounds = learn_features(given, X.columns)
            earlier += rounds
        reader = Reader(tuple(inputs), self.features, has_classes, fit_intercept)
        self._workers = _Workers(
            [dask.delayed(_Stream)(each, dask.delayed(reader, traverse=False)) for each in given]
        )
        self._rounds = Rounds(self._workers.answer)
        self._rounds.count, self.has_offset = earlier, "offset" in inputs
        self.memory: dict[object, Any] = {}
        self.survey = self.gather(survey, join=merge)
        if not self.survey.weight:
            raise ValueError("X has no rows of positive weight.")
        if self.survey.size < _CACHED_SHARE * cluster.memory:
            self._workers.bundles = in_bundles(self._workers.bundles, _keep, cluster)
        self.shape = self.survey.rows, len(self.survey.means)
        self.dtype = np.float32 if self.survey.is_single else np.float64

    @property
    def rounds(self) -> int:
        """How often the workers have been asked."""
        return self._rounds.count

    def gather(
        self,
        work: Callable[..., object],
        *arguments: object,
        join: Callable[[Any, Any], object] = add,
    ) -> Any:
        """`work(partition, *arguments)` of all partitions, joined in their order."""
        return self._rounds.ask(_Question(work, arguments, join))

    def together(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        """What the calls return. They share their rounds."""
        return self._rounds.together(calls)

    def in_order(self, name: str, values: Any) -> Array:
        """Values from the driver, one for each row. pandas' are matched by their index."""
        if has_index(self._X) and has_index(values) and not dask.is_dask_collection(values):
            return in_order_of(indexes_of(row_blocks(self._X)[0]), name, values)
        return np.asarray(values)

    def fix_order(self) -> None:
        """From now on it is an error if Dask gives the rows in another order than last time."""
        self._workers.is_order_fixed = True

    def select(self, selection: Selection) -> Self:
        other = copy.copy(self)
        other.selection, other.memory = selection, {}
        other.survey = self.gather(survey, selection, join=merge)
        return other
