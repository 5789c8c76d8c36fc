"""Sums over rows that stay on the workers, for the checks that a model in memory gets too."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from proxel.distributed.rows import Rows
from proxel.distributed.tasks import Task, on_block
from proxel.margins.row_source import RowSource
from proxel.matrices import Design

T = TypeVar("T")

_MOST_SIDE = 2000  # Of a Gram matrix. Each worker then sends 32 MB.


class RowsOnWorkers(RowSource):
    """Each sum takes one round."""

    def __init__(self, rows: Rows, task: Task, design: Design) -> None:
        self._rows = rows
        self._task = task
        self.design = design

    def gather(
        self,
        work: Callable[..., T],
        *arguments: object,
        join: Callable[[Any, Any], Any] = operator.add,
    ) -> T:
        self.passes += 1
        return self._rows.gather(on_block, self._task, work, *arguments, join=join)

    def affords_gram(self, columns: int, width: int) -> bool:
        return columns * width <= _MOST_SIDE
