"""Dask arrays and data frames as lists of delayed row blocks, and back."""

import copy
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from proxel.arrays import Array, Matrix
from proxel.distributed.shuffles import CAUSE, is_shuffled
from proxel.frames.features import numeric_features
from proxel.frames.reading import find_column

T = TypeVar("T")


def row_blocks(collection: Any) -> tuple[list[Delayed], tuple[float, ...]]:
    """The delayed blocks, and their lengths: NaN where Dask does not know one."""
    if not isinstance(collection, da.Array):
        parts = list(collection.to_delayed())  # Dask may fuse them, whatever `npartitions` says.
        return parts, (math.nan,) * len(parts)
    if collection.ndim > 1 and collection.numblocks[1] > 1:
        collection = collection.rechunk({1: -1})
    # Optimising would fuse a shuffle's last tasks into each array that shares them.
    blocks = collection.to_delayed(optimize_graph=not is_shuffled(collection))
    return list(blocks.ravel()), collection.chunks[0]


def _length(block: Matrix) -> int:
    return block.shape[0]


def measured(*lists: list[Delayed]) -> list[list[int]]:
    return list(dask.compute(*([dask.delayed(_length)(block) for block in each] for each in lists)))


def _splice(spans: list[tuple[int, int]], *blocks: ArrayLike) -> Array:
    return np.concatenate(
        [np.asarray(block)[a:b] for (a, b), block in zip(spans, blocks, strict=True)]
    )


def recut(name: str, blocks: list[Delayed], lengths: list[int], wanted: list[int]) -> list[Delayed]:
    """The same rows in blocks of the `wanted` lengths."""
    if sum(lengths) != sum(wanted):
        raise ValueError(f"{name} has {sum(lengths)} rows, but X has {sum(wanted)}.")
    if lengths == wanted:
        return blocks
    edges, cut = np.cumsum([0, *lengths]), []
    for start, stop in itertools.pairwise(np.cumsum([0, *wanted])):
        first = min(int(np.searchsorted(edges, start, "right")) - 1, len(blocks) - 1)
        sources = range(first, max(int(np.searchsorted(edges, stop)), first + 1))
        spans = [(int(max(start - edges[k], 0)), int(stop - edges[k])) for k in sources]
        cut.append(dask.delayed(_splice)(spans, *(blocks[k] for k in sources)))
    return cut


def _apply(blocks: Sequence[Matrix], model: BaseEstimator, method: str, empty: Array) -> Array:
    if not blocks[0].shape[0]:
        return empty
    return getattr(model, method)(blocks[0], *map(np.asarray, blocks[1:])).astype(
        empty.dtype, copy=False
    )


def for_workers(model: BaseEstimator) -> BaseEstimator:
    light = copy.copy(model)
    light.result_ = light.callback = None
    vars(light).pop("path_", None)
    return light


def warn_of_new_types(model: BaseEstimator, X: Any) -> None:
    """By the types that Dask knows, since the warnings of other processes do not reach the user."""
    if not hasattr(X, "iloc"):
        return
    from dask.dataframe.utils import make_meta

    from proxel.frames.columns import type_of
    from proxel.frames.doubts import warn_of_new_type

    features = getattr(model, "encoding_", {}).get("features")
    columns = {str(name): column for name, column in make_meta(X).items()}
    for feature in features or numeric_features(getattr(model, "feature_names_in_", [])):
        if "type" in feature and feature["name"] in columns:
            change = feature["type"], type_of(columns[feature["name"]])
            # Only their values show whether these are still dates or booleans.
            if change not in (("date", "text"), ("boolean", "text"), ("boolean", "number")):
                warn_of_new_type(feature, change[1])


def _no_answers(model: BaseEstimator, method: str, X: Any) -> Array:
    """What the method gives for no rows. A frame with other columns is refused here, at once."""
    width = model.coef_.shape[-1]
    if hasattr(X, "columns") and hasattr(model, "encoding_"):
        for feature in model.encoding_["features"] or []:
            find_column([str(name) for name in X.columns], feature["name"])
    elif X.ndim != 2 or not (X.shape[1] == width or math.isnan(X.shape[1])):
        raise ValueError(
            f"X has the shape {X.shape[1:]} per row, but the model has {width} features."
        )
    unnamed = copy.copy(model)
    vars(unnamed).pop("feature_names_in_", None)
    return getattr(unnamed, method)(np.zeros((1, width), getattr(X, "dtype", float)))[:0]


def lazily(
    model: BaseEstimator, method: str, X: Any, with_offset: Sequence[Any] | None
) -> da.Array:
    """What a method of `model` gives for `X`, as a Dask array with the row blocks of `X`.

    `with_offset` has the blocks of `X` and of an offset for each partition, if there is one.
    """
    empty = _no_answers(light := for_workers(model), method, X)
    warn_of_new_types(model, X)
    shared = dask.delayed(light, traverse=False)
    blocks, lengths = row_blocks(X)
    partitions = with_offset or [(block,) for block in blocks]
    lengths = lengths if isinstance(X, da.Array) else (math.nan,) * len(partitions)
    if is_shuffled(blocks[0]):
        warnings.warn(
            f"X depends on {CAUSE}, so these predictions may not line up with the frame's other "
            "columns. Call persist() on the frame first, or predict inside its map_partitions.",
            stacklevel=3,
        )
    return da.concatenate(
        [
            da.from_delayed(
                dask.delayed(_apply)(partition, shared, method, empty),
                (length, *empty.shape[1:]),
                meta=empty,
            )
            for partition, length in zip(partitions, lengths, strict=True)
        ]
    )


class Opaque:
    """Hides a tuple from Dask, which would search it for tasks."""

    def __init__(self, values: tuple[object, ...]) -> None:
        self.values = values


def _call(work: Callable[..., object], first: Opaque, rest: Opaque) -> object:
    return work(*first.values, *rest.values)


def _delayed_calls(
    work: Callable[..., object], pieces: Sequence[object], arguments: tuple[object, ...]
) -> list[Delayed]:
    shared = dask.delayed(Opaque(arguments))
    return [dask.delayed(_call)(work, Opaque((piece,)), shared) for piece in pieces]


def map_pieces(work: Callable[..., T], pieces: Sequence[object], *arguments: object) -> Iterator[T]:
    """`work(piece, *arguments)` on the workers, a bounded number of results at a time."""
    for first in range(0, len(pieces), 256):
        yield from dask.compute(*_delayed_calls(work, pieces[first : first + 256], arguments))


def from_pieces(
    work: Callable[..., object],
    pieces: Sequence[object],
    arguments: tuple[object, ...],
    lengths: list[int],
    shapes: list[tuple[int, ...]],
) -> list[da.Array]:
    """A Dask array for each item that `work` returns, given the shape of its rows."""
    calls = _delayed_calls(work, pieces, arguments)
    return [
        da.concatenate(
            [
                da.from_delayed(call[k], (length, *shape), float)
                for call, length in zip(calls, lengths, strict=True)
            ]
        )
        for k, shape in enumerate(shapes)
    ]
