"""The columns of a pandas, Polars or Arrow frame, as numbers or as categories."""

import contextlib
import datetime
import itertools
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from proxel.arrays import Array
from proxel.frames.cells import Cells, as_numbers
from proxel.frames.declared import as_categories, chunks_of, declared_order, decoded
from proxel.frames.doubts import telling_texts
from proxel.frames.features import Reading
from proxel.frames.interpreter import Conventions, Interpreter, Unsettled
from proxel.frames.order import Order

_TYPES = {
    "category": (pa.types.is_dictionary,),
    "text": (pa.types.is_string, pa.types.is_large_string),
    "boolean": (pa.types.is_boolean,),
    "date": (pa.types.is_date, pa.types.is_timestamp),
    "duration": (pa.types.is_duration,),
    "number": (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal),
}


class Column(NamedTuple):
    """Numbers with NaN for none, or places among `categories` with -1 for none.

    Attributes
    ----------
    type
        What the column holds, as `type_of` names it.
    declared
        The values of a categorical type, in their order.
    examples
        Some of the texts, if they have become numbers.
    """

    values: Array
    categories: list[str] | None
    type: str | None
    declared: Collection[object] = ()
    examples: Collection[str] = ()

    def order(self) -> Order:
        return Order.of(list(self.declared))


def _places(values: list[object], indices: Array, categories: list[str]) -> Array:
    """From places among `values` to places among `categories`. The index -1 stays missing."""
    place_of = {text: k for k, text in enumerate(categories)}
    places = [-1 if each is None else place_of[str(each)] for each in values]
    return np.array([*places, -1])[indices]


def _spellings(values: list[object]) -> list[str]:
    return list(dict.fromkeys(map(str, values)))


def _places_in_chunk(chunk: pa.DictionaryArray, categories: list[str]) -> Array:
    indices = pc.fill_null(chunk.indices.cast(pa.int64()), -1).to_numpy()
    return _places(chunk.dictionary.to_pylist(), indices, categories)


def _categories(cells: pa.Array | pa.ChunkedArray) -> Column:
    """In their declared order, or else sorted as text."""
    if pa.types.is_dictionary(cells.type):
        declared = declared_order(cells).listed()
        categories = _spellings(declared)
        places = [_places_in_chunk(chunk, categories) for chunk in chunks_of(cells)]
        return Column(np.concatenate([np.zeros(0, int), *places]), categories, "category", declared)
    coded = cells.dictionary_encode()
    categories = sorted(_spellings(coded.dictionary.drop_null().to_pylist()))
    return Column(_places_in_chunk(coded, categories), categories, _type_name(cells.type))


def _midnight_of_day(value: object) -> object:
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return value


def _from_pandas(series: Any) -> pa.Array | pa.ChunkedArray:
    if hasattr(series, "sparse"):
        series = series.sparse.to_dense()
    if series.dtype == object and len(series) and not isinstance(series.iloc[0], str):
        # Among days, Arrow would cut the time off any other date.
        if set(map(type, series)) > {datetime.date}:
            series = series.map(_midnight_of_day)
        series = series.infer_objects()
    if series.dtype.name.startswith("period"):
        series = series.dt.start_time
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Objects of several types.
        return pa.array(series.astype(str).astype(object).where(series.notna(), None))


def _as_arrow(series: Any) -> pa.Array | pa.ChunkedArray:
    """Only a column of dictionaries stays in chunks, since each may declare a part of its order."""
    if hasattr(series, "iloc"):
        cells = _from_pandas(series)
    elif hasattr(series, "to_arrow"):
        cells = series.to_arrow()
        if type(series.dtype).__name__ == "Categorical":  # In Polars only an Enum has an order.
            cells = as_categories(cells)
    else:
        cells = series
    if isinstance(cells, pa.ChunkedArray) and not pa.types.is_dictionary(cells.type):
        return cells.combine_chunks()
    return cells


def _type_name(kind: pa.DataType) -> str | None:
    return next((name for name, tests in _TYPES.items() if any(t(kind) for t in tests)), None)


def type_of(series: Any) -> str | None:
    """One of "number", "boolean", "date", "duration", "text" and "category", or None."""
    return _type_name(_as_arrow(series).type)


def as_spelt(texts: pa.Array, types: Collection[str | None]) -> pa.Array | None:
    """Text as a "date" or a "boolean" among `types`, if all of it is as Python prints those.

    Dates are thus as in ISO 8601, and either all have a zone or none has.
    """
    if "date" in types:
        for unit, zone in itertools.product(("us", "ns"), (None, "UTC")):
            with contextlib.suppress(pa.ArrowException):
                return texts.cast(pa.timestamp(unit, zone))
    if "boolean" in types and set(pc.unique(texts).to_pylist()) <= {"True", "False", None}:
        return pc.equal(texts, "True")
    return None


def read_column(name: str, series: Any, is_text: bool | None, before: str | None = None) -> Column:
    """With `is_text` None the type decides, and text counts as numbers if all of it is numbers.

    `before` is the type that the column had in fit, which its text may now spell.
    """
    if hasattr(series, "iloc") and hasattr(series, "cat") and is_text is not False:
        declared = list(series.cat.categories)
        categories = _spellings(declared)
        places = _places(declared, series.cat.codes.to_numpy(), categories)
        return Column(places, categories, "category", declared)
    cells = _as_arrow(series)
    if pa.types.is_nested(cells.type) or isinstance(cells.type, pa.BaseExtensionType):
        raise ValueError(f"Column {name!r} holds {cells.type}, which is neither numbers nor text.")
    held = _type_name(cells.type)
    if is_text or (is_text is None and held == "category"):
        return _categories(cells)
    if held == "text" and (spelt := as_spelt(cells, [before])) is not None:
        return Column(as_numbers(spelt), None, before)
    with contextlib.suppress(pa.ArrowException):
        values = as_numbers(decoded(cells))
        is_new_text = held == "text" and is_text is None
        return Column(values, None, held, examples=telling_texts(cells) if is_new_text else ())
    if is_text is None:
        return _categories(cells)
    kind = "dates" if before == "date" else "numbers"
    raise ValueError(f"Column {name!r} held {kind} in fit, and now holds other values.")


def read_as_trained(columns: Mapping[str, tuple[object, Reading]]) -> dict[str, Array]:
    """Columns that a model read from a file, whether they now hold its text or parsed values."""
    cells = [Cells(_as_arrow(series)) for series, _ in columns.values()]
    known = dict(enumerate(reading for _, reading in columns.values()))
    interpreter, found = Interpreter(cells, Conventions(), known), {}
    for place, (name, each) in enumerate(zip(columns, cells, strict=True)):
        try:
            found[name], _, remarks = interpreter.parse(place)
        except pa.ArrowException:
            raise ValueError(
                f"Column {name!r} holds {each.column.type}, which is neither numbers nor text."
            ) from None
        except Unsettled as error:
            text = each.text_at(error.row)
            raise ValueError(f"Column {name!r}: {text!r} {error}. Convert the column.") from None
        if (is_lost := np.isnan(found[name])).any():
            for row in np.flatnonzero(is_lost & ~each.is_absent[each.distinct.codes])[:1]:
                raise ValueError(
                    f"Column {name!r} held {known[place]['kind']}s in fit, and now holds "
                    f"{each.text_at(row)[:40]!r} at index {row}."
                )
        for remark in remarks:
            if remark.is_doubt:
                warnings.warn(f"Column {name!r} is read as {remark.what}.", stacklevel=2)
    return found
