"""Matching pandas' objects to the rows of a Dask frame by their index.

Position is not enough, since `from_pandas` sorts the rows of a frame by their index.
"""

import zlib
from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from proxel.arrays import Array


def has_index(values: object) -> bool:
    """Whether it is a frame or a series, of pandas or of Dask."""
    return hasattr(type(values), "loc") and hasattr(type(values), "index")


def _index(block: Any) -> Any:
    return block.index


def indexes_of(blocks: Sequence[Delayed]) -> list[Any]:
    return list(dask.compute(*map(dask.delayed(_index), blocks)))


def _fingerprint(index: Any) -> int:
    from pandas.util import hash_pandas_object  # type: ignore[import-untyped]

    return zlib.crc32(hash_pandas_object(index).to_numpy().tobytes())


def _checked(block: Any, fingerprint: int) -> Any:
    if _fingerprint(block.index) != fingerprint:
        raise ValueError(
            "Dask computed the data again and gave the rows of X in another order, so they no "
            "longer match those in pandas. Call persist() on the frame."
        )
    return block


def with_index(blocks: Sequence[Delayed], indexes: Sequence[Any]) -> list[Delayed]:
    """The same blocks, which raise an error if a later computation gives them other indexes."""
    pairs = zip(blocks, indexes, strict=True)
    return [dask.delayed(_checked)(block, _fingerprint(index)) for block, index in pairs]


def _is_count(index: Any) -> bool:
    """Whether it is the default index, which may say no more than a row's position."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _joined(indexes: Sequence[Any]) -> Any:
    first, *others = [each for each in indexes if len(each)] or indexes
    return first.append(others)


def _is_in_order(indexes: Sequence[Any], index: Any) -> bool:
    # `read_csv` and `reset_index` count the rows of each partition from zero.
    are_counts = _is_count(index) and all(_is_count(each) for each in indexes if len(each))
    return are_counts or _joined(indexes).equals(index)


def in_order_of(indexes: Sequence[Any], name: str, values: Any) -> Array:
    """pandas' `values`, in the order of the rows of partitions that have these `indexes`."""
    rows = _joined(indexes)
    if len(values) != len(rows):
        raise ValueError(f"{name} has {len(values)} rows, but X has {len(rows)}.")
    if _is_in_order(indexes, values.index):
        return np.asarray(values)
    if not (rows.is_unique and values.index.is_unique):
        cause = "their indexes differ, and some labels repeat"
    elif ((places := values.index.get_indexer(rows)) < 0).any():
        cause = f"the index of {name} lacks the label {rows[places < 0].tolist()[0]!r}"
    elif _is_count(values.index):
        cause = f"the index of {name} only counts its rows, and that of X is in another order"
    else:
        return np.asarray(values)[places]
    raise ValueError(
        f"The rows of X and {name} cannot be matched by their index: {cause}. Make {name} a column "
        f"of the Dask frame. Or, if it is in the order of X.compute(), pass {name}.to_numpy()."
    )


def check_same_order(name: str, X: Any, indexes: Sequence[Any]) -> None:
    """Refuse Dask's partitions with these `indexes` if they reorder the rows of pandas' `X`."""
    rows = _joined(indexes)
    if len(rows) == len(X) and not _is_in_order(indexes, X.index) and X.index.isin(rows).all():
        raise ValueError(
            f"The rows of X and {name} cannot be matched: {name} has the index of X in another "
            f"order, as after from_pandas. Pass {name}.compute().loc[X.index]."
        )
