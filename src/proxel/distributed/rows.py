"""The partitions of a data set, and one round of work on all of them."""

import contextlib
import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
import numpy as np
from distributed import get_client

from proxel.arrays import Array, Values
from proxel.distributed.alignment import aligned, check_blocks
from proxel.distributed.checksum import check_unchanged, checksum
from proxel.distributed.collections import Opaque
from proxel.distributed.partition import Partition, prepare
from proxel.distributed.survey import Survey, merge, survey
from proxel.runtime.memory import memory_limit

T = TypeVar("T")

_FAN_IN = 8
_CACHED_SHARE = 0.4  # Of the workers' memory. Larger data is read again in every round.


@dataclass(frozen=True, eq=False)
class _Loaded:
    part: Partition
    checksum: Array

    def __sizeof__(self) -> int:
        return self.part.__sizeof__()


def _load(
    number: int, blocks: Sequence[Array], has_classes: bool, fit_intercept: bool
) -> _Loaded | None:
    check_blocks(blocks)
    X, y, *weights = blocks
    part = prepare(number, X, y, weights[0] if weights else None, has_classes, fit_intercept)
    return None if part is None else _Loaded(part, checksum(part))


def _on_partition(
    work: Callable[..., object], loaded: _Loaded | None, arguments: Opaque, *more: int
) -> tuple[object, Array] | None:
    with np.errstate(all="ignore"):
        return (work(loaded.part, *arguments.values, *more), loaded.checksum) if loaded else None


def _add(a: tuple[Values, ...], b: tuple[Values, ...]) -> tuple[Values, ...]:
    return tuple(map(operator.add, a, b))


def _combine(
    join: Callable[[T, T], T], *results: tuple[T, Array] | None
) -> tuple[T, Values] | None:
    present = [result for result in results if result is not None]
    if not present:
        return None
    values, checksums = zip(*present, strict=True)
    return functools.reduce(join, values), sum(checksums)


def _memory_of_workers() -> float:
    with contextlib.suppress(ValueError):  # Without a client, Dask works in this process.
        limits = get_client().run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
        return sum(limit or memory_limit() for limit in limits.values())
    return memory_limit()


class Rows:
    """Dask can rebuild each partition from its source, so a lost worker costs only time.

    Attributes
    ----------
    survey
        What is known of all rows.
    rounds
        How often the workers have been asked.
    """

    survey: Survey

    def __init__(
        self, X: Any, y: Any, weights: Any, has_classes: bool, fit_intercept: bool
    ) -> None:
        if X.ndim != 2:
            raise ValueError(f"X must be a matrix; got {X.ndim} dimension(s).")
        inputs = {"X": X, "y": y} | ({} if weights is None else {"sample_weight": weights})
        partitions, self.rounds = aligned(inputs)
        self._checksum: Array | None = None
        self._parts = [
            dask.delayed(_load)(number, blocks, has_classes, fit_intercept)
            for number, blocks in enumerate(partitions)
        ]
        self.survey = self.gather(survey, join=merge)
        if self.survey is None or not self.survey.weight:
            raise ValueError("X has no rows of positive weight.")
        if self.survey.size < _CACHED_SHARE * _memory_of_workers():
            self._parts = list(dask.persist(*self._parts))
        self.shape = self.survey.rows, len(self.survey.means)
        self.dtype = np.float32 if self.survey.is_single else np.float64

    def gather(
        self,
        work: Callable[..., object],
        *arguments: object,
        join: Callable[..., object] = _add,
        numbered: bool = False,
    ) -> Any:
        """`work(partition, *arguments)` on each, joined by a fixed tree so that sums repeat."""
        self.rounds += 1
        shared = dask.delayed(Opaque(arguments))
        level = [
            dask.delayed(_on_partition)(work, part, shared, *[number][:numbered])
            for number, part in enumerate(self._parts)
        ]
        while len(level) > 1:
            level = [
                dask.delayed(_combine)(join, *level[k : k + _FAN_IN])
                for k in range(0, len(level), _FAN_IN)
            ]
        if (found := level[0].compute()) is None:
            return None
        if self._checksum is None:
            self._checksum = found[1]
        check_unchanged(self._checksum, found[1])
        return found[0]
