"""`X`, the targets and the weights as partitions that hold the same rows of each."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.typing import DaskCollection
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.distributed.collections import measured, recut, row_blocks
from proxel.distributed.labels import (
    check_same_order,
    has_index,
    in_order_of,
    indexes_of,
    with_index,
)
from proxel.distributed.shuffles import CAUSE, shuffles_behind

Blocks: TypeAlias = Delayed | tuple[Delayed, ...]  # A task receives either as a tuple of blocks.
REMEDY = (
    "Pass columns of one Dask data frame, or slices of one Dask array; or call persist() on the "
    "frame before you take them from it."
)


def _as_collection(name: str, values: DaskCollection | ArrayLike) -> DaskCollection:
    if dask.is_dask_collection(values):
        return values
    if not np.ndim(values):
        raise ValueError(f"{name} must have one entry per row of X; got {values!r}.")
    return da.from_array(np.asarray(values), (100_000, -1)[: np.ndim(values)])


def _shuffles(inputs: Mapping[str, DaskCollection]) -> dict[str, set[str]]:
    arrays = {name: each for name, each in inputs.items() if isinstance(each, da.Array)}
    shuffles = dict(zip(arrays, shuffles_behind(*arrays.values()), strict=True))
    for name in inputs.keys() - arrays.keys():
        from proxel.distributed.frames import shuffles_behind_frame

        shuffles[name] = shuffles_behind_frame(inputs[name])
    return shuffles


def _unmatched(name: str) -> ValueError:
    return ValueError(
        f"The rows of X and {name} cannot be matched: one depends on {CAUSE}, and the other does "
        f"not come from that same computation. {REMEDY}"
    )


def check_fixed_order(name: str, values: DaskCollection, X: object = None) -> None:
    """For values that go with an `X` in memory, whose rows they meet by position."""
    if _shuffles({name: values})[name]:
        raise _unmatched(name)
    if has_index(X) and has_index(values):
        check_same_order(name, X, indexes_of(row_blocks(values)[0]))


def aligned(inputs: Mapping[str, DaskCollection | ArrayLike]) -> tuple[Sequence[Blocks], int]:
    """The inputs' blocks for each partition of `X`, the first; and the rounds it took.

    Beside a frame, pandas' objects are matched by their index. All else is matched by position.
    """
    partitions, rounds = _matched(inputs)
    if hasattr(inputs["X"], "columns"):
        from proxel.distributed.lost_types import with_types_restored

        partitions = with_types_restored(partitions, inputs["X"])
    return partitions, rounds


def _matched(inputs: Mapping[str, DaskCollection | ArrayLike]) -> tuple[Sequence[Blocks], int]:
    given = {name: _as_collection(name, values) for name, values in inputs.items()}
    shared = dict(given)
    if names := [name for name, each in given.items() if not isinstance(each, da.Array)]:
        from proxel.distributed import frames  # Needs pandas, which arrays do not.

        shared.update(zip(names, frames.sharing_sources([given[n] for n in names]), strict=True))
        if len(names) == len(given) and (partitions := frames.packed(list(shared.values()))):
            return partitions, 0
    shuffles = _shuffles(shared)
    apart = [name for name in shared if shuffles[name] != shuffles["X"]]
    # Only the frames as given still show a sort without ties, whose order is fixed.
    if apart and any(_shuffles(given).values()):
        raise _unmatched(apart[0])
    indexed = {
        name: values
        for name, values in inputs.items()
        if has_index(inputs["X"]) and has_index(values) and not dask.is_dask_collection(values)
    }
    return _cut_alike(shared, indexed)


def _cut_alike(
    inputs: Mapping[str, DaskCollection], indexed: Mapping[str, ArrayLike]
) -> tuple[Sequence[Blocks], int]:
    """`indexed` has those of the inputs that pandas holds, as they were given."""
    split = {name: row_blocks(each) for name, each in inputs.items()}
    if indexed:
        partitions = split["X"][0]
        indexes = indexes_of(partitions)
        split["X"] = with_index(partitions, indexes), tuple(map(len, indexes))
        for name, values in indexed.items():
            split[name] = row_blocks(_as_collection(name, in_order_of(indexes, name, values)))
    blocks, sizes = zip(*split.values(), strict=True)
    lengths = [list(each) for each in sizes]
    if unknown := [k for k, each in enumerate(lengths) if math.isnan(sum(each))]:
        for k, found in zip(unknown, measured(*(blocks[k] for k in unknown)), strict=True):
            lengths[k] = found
    cut = [recut(*each, lengths[0]) for each in zip(inputs, blocks, lengths, strict=True)]
    return list(zip(*cut, strict=True)), sum(map(bool, (indexed, unknown)))


def check_blocks(blocks: Sequence[Array]) -> None:
    """Refuse blocks whose lengths or index show that they are not the same rows."""
    rows = getattr(blocks[0], "index", None)
    for block in blocks[1:]:
        if block.shape[0] != blocks[0].shape[0]:
            raise ValueError(
                f"A partition has {blocks[0].shape[0]} rows of X, but {block.shape[0]} of y or "
                f"of the weights. {REMEDY}"
            )
        labels = getattr(block, "index", None)
        if rows is None or labels is None or rows.equals(labels):
            continue
        # An index in order may be a mere count of the rows.
        is_counted = rows.is_monotonic_increasing or labels.is_monotonic_increasing
        if not is_counted and rows.isin(labels).all():
            raise ValueError(
                f"X has the index of y or of the weights in another order, as after {CAUSE}. "
                f"{REMEDY}"
            )
