"""Restoring what Dask changes in the types of a frame's columns.

`from_pandas` makes text of every column of Python objects, such as dates. `read_parquet` lists
categories other than text in the order in which each partition happens to meet them.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import dask
import pyarrow as pa

from proxel.distributed.frames import types_lost_as_text
from proxel.frames.columns import as_spelt


def _restored(
    blocks: Sequence[Any], lost: Mapping[int, Collection[str]], unknown: Sequence[int]
) -> tuple[Any, ...]:
    X = blocks[0].copy(deep=False)
    for place, types in lost.items():
        typed = as_spelt(pa.array(X.iloc[:, place], pa.large_string(), from_pandas=True), types)
        if typed is not None:
            X.isetitem(place, typed.to_pandas().array)
    for place in unknown:
        column = X.iloc[:, place].array
        is_unordered = hasattr(column, "categories") and not column.ordered
        if is_unordered and column.categories.dtype.kind in "biufmM":
            X.isetitem(place, column.reorder_categories(column.categories.sort_values()))
    return X, *blocks[1:]


def with_types_restored(partitions: Sequence[Any], X: Any) -> Sequence[Any]:
    """The blocks of each partition, of which the first is that of the frame `X`."""
    lost = types_lost_as_text(X)
    unknown = [
        place
        for place, (name, kind) in enumerate(X.dtypes.items())
        if kind == "category" and X.columns.is_unique and not X[name].cat.known
    ]
    if not (lost or unknown):
        return partitions
    return [dask.delayed(_restored)(blocks, lost, unknown) for blocks in partitions]
