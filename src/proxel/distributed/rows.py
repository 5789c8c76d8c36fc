"""The partitions of a data set, and one round of work on all of them."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import numpy as np
from distributed import get_client

from proxel.core.memory import memory_limit
from proxel.distributed.collections import Opaque, measured, recut, row_blocks
from proxel.distributed.partition import prepare
from proxel.distributed.survey import Survey, merge, survey

_FAN_IN = 8
_CACHED_SHARE = 0.4  # Of the workers' memory. Larger data is read again in every round.


def _on_partition(work: Callable[..., Any], part: Any, arguments: Opaque, *more: Any) -> Any:
    with np.errstate(all="ignore"):
        return None if part is None else work(part, *arguments.values, *more)


def _add(a: Any, b: Any) -> Any:
    return tuple(map(operator.add, a, b))


def _combine(join: Callable[[Any, Any], Any], *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return functools.reduce(join, present) if present else None


def _memory_of_workers() -> float:
    with contextlib.suppress(ValueError):  # Without a client, Dask works in this process.
        limits = get_client().run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
        return sum(limit or memory_limit() for limit in limits.values())
    return memory_limit()


class Rows:
    """Dask can rebuild each partition from its source, so a lost worker costs only time.

    Attributes:
        survey: What is known of all rows.
        rounds: How often the workers have been asked.
    """

    survey: Survey

    def __init__(
        self, X: Any, y: Any, weights: Any, has_classes: bool, fit_intercept: bool
    ) -> None:
        if X.ndim != 2:
            raise ValueError(f"X must be a matrix; got {X.ndim} dimension(s).")
        self.rounds = 0
        blocks = self._aligned(
            X, {"y": y} if weights is None else {"y": y, "sample_weight": weights}
        )
        self._parts = [
            dask.delayed(prepare)(
                number, block, labels, weight[0] if weight else None, has_classes, fit_intercept
            )
            for number, (block, labels, *weight) in enumerate(zip(*blocks, strict=True))
        ]
        self.survey = self.gather(survey, join=merge)
        if self.survey is None or not self.survey.weight:
            raise ValueError("X has no rows of positive weight.")
        if self.survey.size < _CACHED_SHARE * _memory_of_workers():
            self._parts = list(dask.persist(*self._parts))
        self.shape = self.survey.rows, len(self.survey.means)
        self.dtype = np.float32 if self.survey.is_single else np.float64

    def _aligned(self, X: Any, others: dict[str, Any]) -> list[list[Any]]:
        """The blocks of `X`, and those of the others cut to the same rows."""
        pairs = [row_blocks(X)]
        for name, other in others.items():
            if not dask.is_dask_collection(other):
                if not np.ndim(other):
                    raise ValueError(f"{name} must have one entry per row of X; got {other!r}.")
                other = dask.array.from_array(np.asarray(other), (100_000, -1)[: np.ndim(other)])
            pairs.append(row_blocks(other))
        blocks = [pair[0] for pair in pairs]
        lengths: list[Any] = [list(pair[1]) for pair in pairs]
        if unknown := [k for k, each in enumerate(lengths) if math.isnan(sum(each))]:
            self.rounds += 1
            for k, found in zip(unknown, measured(*(blocks[k] for k in unknown)), strict=True):
                lengths[k] = found
        return [
            recut(*each, lengths[0]) for each in zip(["X", *others], blocks, lengths, strict=True)
        ]

    def gather(
        self,
        work: Callable[..., Any],
        *arguments: Any,
        join: Callable[[Any, Any], Any] = _add,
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
        return level[0].compute()
