"""A table's columns as numbers or categories, with a note of whatever was guessed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from proxel.arrays import Array
from proxel.frames.cells import Cells
from proxel.frames.dates import spell_date
from proxel.frames.features import Reading
from proxel.frames.interpreter import Conventions, Interpreter, Parsed, Unsettled
from proxel.io.table import Table
from proxel.runtime.threads import in_parts, own_threads


class Columns:
    """The columns of `table`. `known` says how a model read some of them, by their place."""

    def __init__(self, table: Table, known: Mapping[int, Reading] | None = None) -> None:
        self.table, self._parsed = table, dict[int, Parsed]()
        conventions = Conventions(table.decimal, table.date_order, table.usual_decimal)
        self._interpreter = Interpreter(table.cells, conventions, known or {})

    def __getitem__(self, place: int) -> Cells:
        cells = self.table.cells[place]
        try:
            _ = cells.is_typed or cells.verbatim
        except pa.ArrowException:
            raise ValueError(
                f"{self.table.path}: column {self.table.names[place]!r} holds "
                f"{cells.column.type}, neither numbers nor text. Leave it out with --ignore."
            ) from None
        return cells

    def read_ahead(self, places: Sequence[int]) -> None:
        """Convert the columns of plain numbers on all cores, which Arrow does not do itself."""

        def convert(start: int, stop: int) -> None:
            for place in places[start:stop]:
                _ = self[place].plain

        if (cells := self.table.rows * len(places)) > 1e6:
            with own_threads(None):
                in_parts(convert, len(places), 100.0 * cells)

    def parsed(self, place: int) -> Parsed:
        if place not in self._parsed:
            table, cells = self.table, self[place]
            try:
                self._parsed[place] = values, reading, remarks = self._interpreter.parse(place)
            except Unsettled as error:
                advice = f" Pass {error.flags} to say which." if error.flags else ""
                text = cells.text_at(error.row)[:40]
                raise ValueError(
                    f"{table.cell(error.row, place)}: {text!r} {error}.{advice}"
                ) from None
            for what, rows, flag, _ in remarks:
                value = values[row := int(rows.argmax())]
                meaning = f"{value:.10g}" + (
                    f" ({spell_date(value)})" if reading["kind"] == "date" else ""
                )
                table.notes.append(
                    f"Column {table.names[place]!r}: {rows.sum():,} read as {what}, such as "
                    f"{cells.text_at(row)[:40]!r} as {meaning}."
                    + f" {flag} sets that."
                    * bool(flag)
                )
        return self._parsed[place]

    def numbers(self, place: int) -> Array:
        """NaN stands for whatever is not a finite number."""
        return self.parsed(place).values

    def is_text(self, place: int) -> bool:
        """Whether it holds categories. Raises ValueError if it only seems not to hold numbers."""
        table = self.table
        cells = self[place]
        name = self.table.names[place]
        if cells.is_categorical:
            return True
        if cells.kind != "text":
            return False
        present, numbers, lookalikes = cells.survey
        is_number = cells.numerals.is_number() & cells.numerals.has_unit("")
        if 2 * lookalikes >= present:
            row = int((~is_number & ~cells.is_absent)[cells.distinct.codes].argmax())
            raise ValueError(
                f"{table.cell(row, place)}: {cells.text_at(row)[:40]!r} looks like a number, but "
                "the column is not all numbers in one unit. Give its values one unit, or pass "
                f"--text {name!r} for categories."
            )
        if numbers:
            example = cells.text_at(int(np.argmax(is_number[cells.distinct.codes])))
            table.notes.append(
                f"Column {name!r} has {numbers:,} numbers among its text, such as "
                f"{example[:40]!r}; "
                "all count as categories."
            )
        return True
