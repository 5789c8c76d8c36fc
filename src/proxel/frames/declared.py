"""What the type of an Arrow column declares. A dictionary stands for categories in their order."""

import functools
import importlib.util
import json
import operator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from proxel.frames.order import Order


class Declared(NamedTuple):
    """What a file says of a column that holds no categories.

    Attributes
    ----------
    kind
        "number" or "date".
    date_format
        For dates that are written as text, their format for `strptime`.
    frequency
        For dates that are counts of pandas' periods, the length of one.
    """

    kind: str
    date_format: str | None = None
    frequency: str | None = None


def chunks_of(column: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return column.chunks if isinstance(column, pa.ChunkedArray) else [column]


def declared_order(column: pa.Array | pa.ChunkedArray) -> Order:
    """That of a column of dictionary type, whose chunks may have different dictionaries."""
    dictionaries = {tuple(each.dictionary.drop_null().to_pylist()) for each in chunks_of(column)}
    return functools.reduce(operator.or_, map(Order.of, dictionaries), Order())


def decoded(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The values themselves, in place of their places in a dictionary."""
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def as_categories(column: pa.Array | pa.ChunkedArray, values: pa.Array | None = None) -> pa.Array:
    """The column with the dictionary `values`, which by default are its own in rising order."""
    column = decoded(column)
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if values is None:
        values = pc.unique(column).drop_null().sort()
    return pa.DictionaryArray.from_arrays(pc.index_in(column, values), values)


def _plain_text(views: pa.Array) -> pa.Array:
    try:
        return views.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # The oldest releases of Arrow that we admit cannot cast.
        return pa.array(views.to_pylist(), pa.large_string())


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars stores text as views, for which Arrow has few functions."""
    kind = column.type
    if pa.types.is_string_view(kind):
        return pa.chunked_array(list(map(_plain_text, column.chunks)), pa.large_string())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        chunks = [
            pa.DictionaryArray.from_arrays(
                each.indices, _plain_text(each.dictionary), ordered=kind.ordered
            )
            for each in column.chunks
        ]
        return pa.chunked_array(
            chunks, pa.dictionary(kind.index_type, pa.large_string(), kind.ordered)
        )
    return column


def _with_printed_dictionary(chunk: pa.DictionaryArray) -> pa.DictionaryArray:
    texts = pa.array([str(each) for each in chunk.dictionary.to_pylist()], pa.string())
    return pa.DictionaryArray.from_arrays(chunk.indices, texts)


def _has_compound_categories(kind: pa.DataType) -> bool:
    """Such as the intervals of `pandas.cut`."""
    if not pa.types.is_dictionary(kind):
        return False
    return pa.types.is_nested(getattr(kind.value_type, "storage_type", kind.value_type))


def period_frequency(field: pa.Field) -> str | None:
    """That of a column of pandas' periods, if pandas is there to read them."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return field.type.freq
    metadata = field.metadata or {}  # Arrow knows the type only after pandas has registered it.
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    if is_period and importlib.util.find_spec("pandas"):
        return json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    return None


def period_counts(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.chunked_array([getattr(each, "storage", each) for each in column.chunks], pa.int64())


def period_starts(counts: pa.ChunkedArray, frequency: str) -> pa.Array:
    pandas = importlib.import_module("pandas")
    ordinals = counts.fill_null(pandas.NaT.value).to_numpy()
    periods = pandas.arrays.PeriodArray(ordinals, dtype=pandas.PeriodDtype(frequency))
    return pa.array(pandas.Series(periods).dt.start_time)


def as_declared(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column of a table in one of Arrow's usual types, given what its writer noted of it."""
    column = _without_views(column)
    if frequency := period_frequency(field):
        return period_starts(period_counts(column), frequency)
    if _has_compound_categories(column.type):
        chunks = [_with_printed_dictionary(chunk) for chunk in column.chunks]
        return pa.chunked_array(chunks, pa.dictionary(column.type.index_type, pa.string()))
    # Polars' Categorical, unlike its Enum, lists the categories as it happened to meet them.
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {}):
        return as_categories(column)
    return column
