"""What the cells of one column show by themselves. Text is examined once for each spelling."""

import contextlib
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.frames.booleans import are_booleans, as_boolean
from proxel.frames.dates import Dates, read_dates, read_formatted
from proxel.frames.declared import Declared, chunks_of, declared_order, decoded, period_starts
from proxel.frames.features import MISSING_TEXT
from proxel.frames.numerals import (
    Numerals,
    is_currency,
    looks_numeric,
    matches,
    read_numerals,
    shows_decimal,
)
from proxel.frames.order import Order

_MISSING_NUMBER = (
    r"(?i)^(|na|n/a|n\.a\.|nan|<na>|nat|null|none|nil|missing|\?|\.|-+|#[a-z/0]+[!?]?)$"
)
_BOUND = r"^[<>]"
_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_SAMPLE = 200
_MOST_TRUTHS = 40  # Spellings in a column of booleans.
_ONE_UNIT = 0.9  # The share of a column's amounts that make their unit the column's.


class Distinct(NamedTuple):
    """A column's spellings, each row's place among them, and how many rows have each."""

    texts: pa.Array
    codes: Array
    counts: Array


class Plain(NamedTuple):
    """Numbers that need no judgement, and the decimal mark that they prove, if they have one."""

    values: Array
    decimal: str | None


class Survey(NamedTuple):
    """The cells of a column that are not missing, how many are numbers, and how many look so."""

    present: int
    numbers: int
    lookalikes: int


def as_numbers(cells: pa.Array) -> Array:
    """Dates count days since 1970, and durations days."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        return as_numbers(cells.cast(pa.int64())) / _PER_DAY[cells.type.unit]
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _as_type(cells: pa.Array, kind: pa.DataType) -> Array | None:
    with contextlib.suppress(pa.ArrowException):
        cells[:_SAMPLE].cast(kind)  # Arrow is slow to fail on many cells.
        return as_numbers(cells.cast(kind))
    return None


def category_text(value: object) -> str:
    """How a file's category is spelt in a model."""
    # Arrow's own normalisation decomposes accents before version 26.
    return unicodedata.normalize("NFC", str(value).strip()).replace("\xa0", " ")


def _printed(chunk: pa.DictionaryArray) -> pa.Array:
    """Categories as Python prints them, so that a file and a frame name them alike."""
    texts = [None if each is None else str(each) for each in chunk.dictionary.to_pylist()]
    return pa.array(texts, pa.string()).take(chunk.indices)


class Cells:
    """One Arrow column, and the kind that its file has `declared`, which overrules any guess."""

    def __init__(
        self, column: pa.Array | pa.ChunkedArray, declared: Declared | None = None
    ) -> None:
        self._stored = column
        self.declared = declared
        self.is_categorical = pa.types.is_dictionary(column.type)
        self.column = decoded(column)
        kind = self.column.type
        self.is_date = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
        self.is_typed = self.is_date or any(
            getattr(pa.types, f"is_{name}")(kind)
            for name in ("integer", "floating", "decimal", "duration", "boolean")
        )

    @cached_property
    def verbatim(self) -> pa.Array:
        """Raises ArrowException for a type that has no text."""
        if self.is_categorical and self.is_typed:
            texts = pa.chunked_array(map(_printed, chunks_of(self._stored)), pa.string())
        else:
            texts = self.column.cast(pa.string())
        return pc.fill_null(texts, "")

    @cached_property
    def order(self) -> Order:
        """That of its categories, which is empty unless its type declares one."""
        return declared_order(self._stored) if self.is_categorical else Order()

    @cached_property
    def distinct(self) -> Distinct:
        cells = pc.utf8_trim_whitespace(self.verbatim)
        coded = (cells.combine_chunks() if hasattr(cells, "chunks") else cells).dictionary_encode()
        codes = coded.indices.to_numpy()
        return Distinct(coded.dictionary, codes, np.bincount(codes))

    def text_at(self, row: int) -> str:
        return self.verbatim[int(row)].as_py().strip()

    def _simple_forms(self) -> Iterator[tuple[pa.Array, str]]:
        yield self.verbatim, "."
        if not matches(self.verbatim[:_SAMPLE], r"^[\s\d.,eE+-]*\d\s*$").any():
            return
        cells = pc.utf8_trim_whitespace(self.verbatim)
        cells = pc.if_else(pc.is_in(cells, pa.array(MISSING_TEXT)), "nan", cells)
        yield cells, "."
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            yield pc.replace_substring(cells, ",", "."), ","

    @cached_property
    def plain(self) -> Plain | None:
        if self.is_typed:
            return Plain(as_numbers(self.column), None)
        for cells, mark in self._simple_forms():
            if (values := _as_type(cells, pa.float64())) is not None:
                if shows_decimal(cells[:_SAMPLE], "."):
                    return Plain(values, mark)
                return (
                    None if pc.any(pc.match_substring(cells, ".")).as_py() else Plain(values, None)
                )
        return None

    @cached_property
    def is_absent(self) -> Array:
        """Which spellings stand for a missing number."""
        return matches(self.distinct.texts, _MISSING_NUMBER)

    @cached_property
    def numerals(self) -> Numerals:
        return read_numerals(self.distinct.texts)

    @cached_property
    def unit(self) -> str:
        """The one unit of its amounts, if they have one."""
        if self.plain:
            return ""
        found, counts = self.numerals, self.distinct.counts * self.numerals.is_number()
        bare, *others = np.bincount(found.unit_of, counts, len(found.units))
        if not (most := max(others, default=0)) or most < _ONE_UNIT * sum(others):
            return ""
        unit = found.units[1 + others.index(most)]
        bare -= counts[matches(self.distinct.texts, r"^0([.,]0*)?$")].sum()
        return unit if most >= bare or is_currency(unit) else ""

    @cached_property
    def survey(self) -> Survey:
        if self.plain:
            return Survey(*[len(self.column)] * 3)
        found, (texts, _, counts) = self.numerals, self.distinct
        is_number = found.is_number() & (found.has_unit("") | found.has_unit(self.unit))
        is_alike = looks_numeric(texts)
        if not found.is_number().any():  # Then a bound such as >40K is a label, not a measurement.
            is_alike = is_alike & ~matches(texts, _BOUND)
        kinds = ~self.is_absent, is_number, is_number | is_alike
        return Survey(*(int(counts[each].sum()) for each in kinds))

    @cached_property
    def decimal(self) -> str | None:
        """The mark that its numbers prove to be decimal."""
        if self.plain:
            return self.plain.decimal
        point, comma = (self.distinct.counts[self.numerals.fits[mark]].sum() for mark in ".,")
        return "." if point > comma else "," if comma > point else None

    @cached_property
    def truths(self) -> Array:
        """Each spelling as 1, 0 or NaN."""
        return np.array([as_boolean(text) for text in self.distinct.texts.to_pylist()], float)

    @cached_property
    def moments(self) -> Array | None:
        """Its days, if it holds dates by type, in a declared format or wholly as in ISO 8601."""
        if self.is_date:
            return as_numbers(self.column)
        if self.declared and (frequency := self.declared.frequency):
            return as_numbers(period_starts(self.column, frequency))
        if self.declared and (date_format := self.declared.date_format):
            texts, codes, _ = self.distinct
            return np.array([read_formatted(each, date_format) for each in texts.to_pylist()])[
                codes
            ]
        return None if self.is_typed else _as_type(self.verbatim, pa.timestamp("us"))

    @cached_property
    def dates(self) -> Dates:
        return read_dates(self.distinct.texts.to_pylist())

    def _holds_dates(self) -> bool:
        if self.plain:  # Only as in 20240131.
            values = self.plain.values
            if not 19e6 < np.fmin.reduce(values) <= np.fmax.reduce(values) < 21e6:
                return False
        elif self.moments is not None:
            return True
        texts, _, counts = self.distinct
        if not read_dates(texts[:_SAMPLE].to_pylist()).is_date().any():
            return False
        share = counts[self.dates.is_date()].sum() / counts[~self.is_absent].sum()
        return share == 1 or (share >= 0.5 and self.dates.has_days and not self.plain)

    @cached_property
    def kind(self) -> str:
        """One of "number", "date", "boolean" and "text"."""
        if self.declared:
            return self.declared.kind
        if pa.types.is_boolean(self.column.type):
            return "boolean"
        if self.is_date or self._holds_dates():
            return "date"
        has_few = not self.plain and len(self.distinct.texts) <= _MOST_TRUTHS
        if has_few and are_booleans(set(self.distinct.texts.to_pylist()) - set(MISSING_TEXT)):
            return "boolean"
        return "number" if 2 * self.survey.numbers >= self.survey.present else "text"

    def is_text_of(self, kind: str) -> bool:
        """Whether it spells values of that kind, and so may show a convention of the file."""
        is_text = self.column.type in (pa.string(), pa.large_string())
        return is_text and self.kind == kind and (kind != "date" or self.moments is None)

    def categories(self, is_verbatim: bool) -> tuple[list[str], Array]:
        """The distinct texts, and each row's place among them, or -1 if it is missing.

        They are in their declared order, or else sorted.
        """
        texts = [category_text(text) for text in self.distinct.texts.to_pylist()]
        missing = [""] if is_verbatim else MISSING_TEXT
        found = self.order.arrange(set(texts).difference(missing), category_text)
        places = {text: k for k, text in enumerate(found)}
        return found, np.array([places.get(text, -1) for text in texts], int)[self.distinct.codes]
