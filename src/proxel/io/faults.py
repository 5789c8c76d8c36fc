"""What becomes of missing and unreadable values."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.io.table import Table


class Tally(NamedTuple):
    """So many faults in one place: what was done about them, and the first."""

    subject: str
    action: str
    number: int
    example: str


def tally_notes(tallies: Iterable[Tally]) -> list[str]:
    """One note for each column and kind of fault."""
    merged: dict[tuple[str, str], tuple[int, str]] = {}
    for subject, action, number, example in tallies:
        earlier, first = merged.get((subject, action), (0, example))
        merged[subject, action] = earlier + number, first
    return [
        f"{subject}: {action.format(f'{number:,}')}, such as {example}"
        for (subject, action), (number, example) in merged.items()
    ]


class Faults:
    """Missing and unreadable values, under the policy `"error"`, `"drop"` or `"fill"`.

    Attributes
    ----------
    is_kept
        Whether each row is still in use.
    """

    def __init__(self, table: Table, policy: str) -> None:
        self._table, self._policy = table, policy
        self.is_kept, self.filled = np.ones(table.rows, bool), 0
        self.tallies: list[Tally] = []

    def in_column(
        self, place: int, is_faulty: Array, can_fill: bool = True, kind: str = "number"
    ) -> None:
        if not is_faulty.any():
            return
        table = self._table
        cells = self._table.cells[place]
        name = self._table.names[place]
        is_missing = is_faulty & cells.is_absent[cells.distinct.codes]
        advice = f" If it is a category, pass --text {name!r}."
        if self._policy == "error":
            text = cells.text_at(row := int(is_faulty.argmax()))[:40]
            what = f"{text!r} is missing or is not a {kind}" if text else "the value is missing"
            complaint = f"{table.cell(row, place)}: {what}"
            self._refuse(int(is_faulty.sum()), complaint, can_fill, advice * bool(text))
        for what, is_so in ("missing", is_missing), ("unreadable", is_faulty & ~is_missing):
            if len(rows := np.flatnonzero(is_so)):
                text = cells.text_at(rows[0])[:40]
                example = f"{repr(text) if text else 'the empty cell'} on {table.line(rows[0])}."
                example += advice * (what == "unreadable")
                self._meet(rows, f"Column {name!r}", what, example, can_fill)

    def in_matrix(self, rows: Array, columns: Array) -> None:
        if len(rows):
            where = self._table.where(rows[0], str(columns[0] + self._table.first_index))
            if self._policy == "error":
                complaint = f"{where}: the value is missing or is not a finite number"
                self._refuse(len(rows), complaint, True, "")
            self._meet(rows, "Features", "missing or unreadable", f"in {where}.", True)

    def _refuse(self, count: int, complaint: str, can_fill: bool, advice: str) -> None:
        others = f" ({count} such values)" if count > 1 else ""
        fill = ", or --missing fill" if can_fill else ""
        raise ValueError(
            f"{complaint}{others}. Pass --missing drop to leave such rows out{fill}.{advice}"
        )

    def _meet(self, rows: Array, subject: str, what: str, example: str, can_fill: bool) -> None:
        if self._policy == "fill" and can_fill:
            self.filled += len(rows)
            action = f"filled {{}} {what} values"
        else:
            self.is_kept[rows] = False
            action = f"dropped the rows of {{}} {what} values"
        self.tallies.append(Tally(subject, action, len(rows), example))

    def report(self) -> None:
        self._table.notes += tally_notes(self.tallies)
        if dropped := np.count_nonzero(~self.is_kept):
            self._table.notes.append(f"Dropped {dropped:,} rows of {len(self.is_kept):,} in all.")


def clean_matrix(table: Table, faults: Faults, means: Array | None = None) -> Matrix:
    """The table's matrix with its faults filled: by zero if it is sparse, or else by `means`."""
    matrix = table.matrix
    if sp.issparse(matrix):
        places = np.flatnonzero(~np.isfinite(matrix.data))
        faults.in_matrix(
            np.searchsorted(matrix.indptr, places, "right") - 1, matrix.indices[places]
        )
        matrix.data[places] = 0
        return matrix
    rows, columns = np.nonzero(~np.isfinite(matrix))
    faults.in_matrix(rows, columns)
    matrix[rows, columns] = 0 if means is None or len(means) != matrix.shape[1] else means[columns]
    return matrix
