"""What a data file holds, before its columns are given a meaning."""

import dataclasses
import difflib
from dataclasses import dataclass, field
from typing import Any

from proxel.arrays import Array, Matrix
from proxel.caching import cached_property
from proxel.frames.cells import Cells
from proxel.frames.declared import Declared
from proxel.frames.features import loose, tidy
from proxel.frames.indexes import is_unnamed_index


class Caution(str):
    """A note of something that probably spoils the model."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The flags that settle how a file is read. None leaves a choice to detection.

    Attributes
    ----------
    expected
        Names that the header should have, which tell it from a title.
    are_names_known
        Whether they are a model's, so that they are names even if they look like data.
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    has_header: bool = True
    expected: tuple[str, ...] = ()
    are_names_known: bool = False


@dataclass(eq=False, kw_only=True)
class Table:
    """Named Arrow columns, and perhaps a matrix of features without names.

    Attributes
    ----------
    lines
        Each row's line in a text file; otherwise None.
    places
        Each row's place among the file's rows, if some have been skipped.
    is_freeform
        Whether people may have added rows that are not samples.
    declared
        The columns that the file declares to be numbers or dates, by their place. A column that it
        declares to be categories has Arrow's dictionary type.
    declares_classes
        Whether its format has classes declared as categories, so that whole numbers are none.
    indexes
        The columns that the file marks as the index of a data frame.
    first_index
        What the file calls the first column of `matrix`.
    first_row
        How many rows of the file come before these.
    target
        The column that the format itself makes the target.
    decimal
        The decimal mark, where a user gave it or the format fixes it.
    usual_decimal
        The one to assume if no cell shows it.
    notes
        What was assumed in reading it, for the user.
    """

    path: str
    rows: int
    names: list[str]
    columns: list[Any]
    lines: Array | None = None
    places: Array | None = None
    has_header: bool = True
    is_freeform: bool = False
    declared: dict[int, Declared] = field(default_factory=dict)
    declares_classes: bool = False
    indexes: set[int] = field(default_factory=set)
    matrix: Matrix = None
    first_index: int = 0
    first_row: int = 0
    target: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    usual_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)

    @cached_property
    def cells(self) -> list[Cells]:
        return [Cells(each, self.declared.get(place)) for place, each in enumerate(self.columns)]

    def is_index(self, place: int) -> bool:
        return place in self.indexes or is_unnamed_index(self.names[place])

    def take(self, rows: Array, keeps_places: bool = True) -> "Table":
        """These rows, in rising order. The notes are shared."""
        is_head = not len(rows) or rows[-1] == len(rows) - 1
        places = (None if is_head else rows) if self.places is None else self.places[rows]
        return dataclasses.replace(
            self,
            rows=len(rows),
            columns=[each[: len(rows)] if is_head else each.take(rows) for each in self.columns],
            lines=None if self.lines is None else self.lines[rows],
            places=places if keeps_places else None,
        )

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            places.setdefault(loose(name), []).append(place)
        return places

    def find(self, name: str) -> int | None:
        """The column of that name, whatever its spacing and case."""
        places = self._places.get(loose(name), [])
        if len(places) > 1:
            exact = [place for place in places if self.names[place] == tidy(name)]
            if len(exact) != 1:
                numbers = " and ".join(str(place + 1) for place in places[:2])
                raise ValueError(
                    f"{self.path}: columns {numbers} are both named {name!r}. Rename one."
                )
            return exact[0]
        return places[0] if places else None

    def require(self, name: str, role: str) -> int:
        if (place := self.find(name)) is not None:
            return place
        if name.isdecimal() and self.names[int(name[:9]) - 1 :][:1] == [""] and int(name):
            return int(name) - 1  # A column without a name goes by its number.
        close = difflib.get_close_matches(name, self.names, 1)
        hints = [f"Did you mean {close[0]!r}?"] if close else []
        hints.append(f"It has {self.listing()}.")
        if self.is_freeform:
            hints.append(
                "If those are wrong, see --delimiter, --skip-rows, --no-header and --encoding."
            )
        raise ValueError(f"{self.path} has no column {name!r}, {role}. {' '.join(hints)}")

    def listing(self) -> str:
        return (
            ", ".join(repr(name[:40]) for name in self.names[:12])
            + ", ..." * (len(self.names) > 12)
            or "no names"
        )

    def line(self, row: int) -> str:
        return (
            f"row {self.first_row + row + 1}" if self.lines is None else f"line {self.lines[row]}"
        )

    def where(self, row: int, column: str) -> str:
        return f"{self.path}, {self.line(row)}, column {column}"

    def cell(self, row: int, place: int) -> str:
        return self.where(row, f"{place + 1} ({self.names[place]!r})")
