"""Reading a column's cells as numbers or as categories."""

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from proxel.arrays import Array
from proxel.io.table import Table

_MISSING_TEXT = pa.array(["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "?"])
_MISSING_NUMBER = r"(?i)^(|na|n/a|n\.a\.|nan|null|none|nil|missing|\?|\.|-+|#[a-z/0]+[!?]?)$"
_GAP = "[ '\u2019\xa0\u202f]"
# With an amount's sign, a unit or brackets, or mistyped: not a number, and not a category either.
_LOOKS_NUMERIC = (
    rf"^[-+<>~(\p{{Sc}} ]*([\d.,]|{_GAP})*\d[.,]?\s*(%|\p{{Sc}}|\)|-| \pL{{1,4}})?$"
    r"|(?i)^[-+]?inf(inity)?$"
)


def _pattern(decimal: str) -> str:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}(({other}|{_GAP})\d{{3}})+)"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def _matches(cells: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


class Survey(NamedTuple):
    """The cells of a column that are not missing, how many are numbers, and how many look so."""

    present: int
    numbers: int
    lookalikes: int


class Cells:
    """The columns of one table. They share a decimal mark, unless one shows that it has its own."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._plain: dict[int, Array | None] = {}
        self._styles: dict[int, tuple[pa.Array, dict[str, Array]]] = {}

    def strings(self, place: int) -> pa.Array:
        column = self._table.columns[place]
        try:
            return pc.utf8_trim_whitespace(pc.fill_null(pc.cast(column, pa.string()), ""))
        except pa.ArrowException:
            name = self._table.names[place]
            raise ValueError(
                f"{self._table.path}: column {name!r} holds {column.type}, neither numbers nor "
                f"text. Leave it out with --ignore."
            ) from None

    def _as_plain(self, place: int) -> Array | None:
        """The column as numbers, if that needs no judgement."""
        if place not in self._plain:
            table, column = self._table, self._table.columns[place]
            is_typed = any(
                is_kind(column.type)
                for is_kind in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
            )
            self._plain[place] = None
            if is_typed or (
                pa.types.is_string(column.type)
                and (table.decimal or table.usual_decimal) == "."
                and not self._may_have_commas
            ):
                try:
                    self._plain[place] = pc.cast(column, pa.float64(), safe=False).to_numpy()
                except pa.ArrowInvalid:
                    return None
        return self._plain[place]

    @functools.cached_property
    def _may_have_commas(self) -> bool:
        table = self._table
        texts = (column for column in table.columns if pa.types.is_string(column.type))
        return not table.decimal and any(
            pc.any(pc.match_substring(column, ",")).as_py()
            and _matches(column, _pattern(",")).any()
            for column in texts
        )

    def _fits(self, place: int) -> tuple[pa.Array, dict[str, Array]]:
        """The cells, and which of them are numbers under each decimal mark."""
        if place not in self._styles:
            cells = pc.replace_substring(self.strings(place), "\u2212", "-")
            self._styles[place] = cells, {mark: _matches(cells, _pattern(mark)) for mark in ".,"}
        return self._styles[place]

    def _evidence(self, place: int) -> int:
        """Positive if more cells can only have a decimal point, negative for a comma."""
        fits = self._fits(place)[1]
        return int(fits["."].sum()) - int(fits[","].sum())

    @functools.cached_property
    def _shared_marks(self) -> set[str]:
        shown = set()
        for place, column in enumerate(self._table.columns):
            if (
                pa.types.is_string(column.type)
                and self._is_mostly_numbers(place)
                and (evidence := self._evidence(place))
            ):
                shown.add("." if evidence > 0 else ",")
        return shown

    def _is_mostly_numbers(self, place: int) -> bool:
        survey = self.survey(place)
        return 2 * survey.numbers >= survey.present

    def _decimal(self, place: int) -> str:
        table, (cells, fits) = self._table, self._fits(place)
        if table.decimal:
            return table.decimal
        if evidence := self._evidence(place):
            return "." if evidence > 0 else ","
        unsure = np.flatnonzero(fits["."] & fits[","] & _matches(cells, "[.,]"))
        if not len(unsure):
            return "."
        if len(self._shared_marks) == 1:
            return next(iter(self._shared_marks))
        if table.usual_decimal and not _matches(cells, ",")[unsure].any():
            return table.usual_decimal
        raise ValueError(
            f"{table.cell(unsure[0], place)}: {cells[int(unsure[0])].as_py()!r} is ambiguous, "
            "since its mark may be decimal or separate thousands. Pass --decimal , or --decimal "
            ". to say which."
        )

    def survey(self, place: int) -> Survey:
        if self._as_plain(place) is not None:
            return Survey(*[self._table.rows] * 3)
        cells, fits = self._fits(place)
        is_number = fits["."] | fits[","]
        present = ~_matches(cells, _MISSING_NUMBER)
        alike = is_number | _matches(cells, _LOOKS_NUMERIC)
        return Survey(int(present.sum()), int(is_number.sum()), int(alike.sum()))

    def numbers(self, place: int) -> Array:
        """NaN stands for whatever is not a finite number."""
        if (values := self._as_plain(place)) is None:
            (cells, fits), decimal = self._fits(place), self._decimal(place)
            digits = pc.replace_substring_regex(
                cells, f"{_GAP}|[{',' if decimal == '.' else '.'}]|^\\+", ""
            )
            digits = pc.if_else(
                pa.array(fits[decimal]), pc.replace_substring(digits, ",", "."), "nan"
            )
            values = pc.cast(digits, pa.float64()).to_numpy()
        return np.where(np.isfinite(values), values, np.nan)

    def categories(self, place: int, is_verbatim: bool) -> tuple[list[str], Array]:
        """The distinct texts in sorted order, and each row's place among them, or -1 if missing."""
        cells = pc.replace_substring(pc.utf8_normalize(self.strings(place), "NFC"), "\xa0", " ")
        distinct = pc.unique(cells)
        is_missing = pc.equal(distinct, "") if is_verbatim else pc.is_in(distinct, _MISSING_TEXT)
        distinct = distinct.filter(pc.invert(is_missing)).sort()
        return distinct.to_pylist(), pc.fill_null(pc.index_in(cells, distinct), -1).to_numpy()

    def text_at(self, row: int, place: int) -> str:
        return self.strings(place)[int(row)].as_py()
