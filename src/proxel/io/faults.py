"""What becomes of missing and unreadable values."""

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.io.cells import Cells
from proxel.io.table import Table


class Faults:
    """Missing and unreadable values, under the policy `"error"`, `"drop"` or `"fill"`.

    Attributes
    ----------
    is_kept
        Whether each row is still in use.
    """

    def __init__(self, table: Table, cells: Cells, policy: str) -> None:
        self._table, self._cells, self._policy = table, cells, policy
        self.is_kept, self.filled = np.ones(table.rows, bool), 0

    def in_column(self, place: int, is_faulty: Array, can_fill: bool = True) -> None:
        if is_faulty.any():
            row = int(is_faulty.argmax())
            text = self._cells.text_at(row, place)
            what = (
                f"{text[:40]!r} is missing or is not a number" if text else "the value is missing"
            )
            more = (
                f" If it is a category, pass --text {self._table.names[place]!r}." if text else ""
            )
            self._meet(
                np.flatnonzero(is_faulty), f"{self._table.cell(row, place)}: {what}", can_fill, more
            )

    def in_matrix(self, rows: Array, columns: Array) -> None:
        if len(rows):
            where = self._table.where(rows[0], str(columns[0] + self._table.first_index))
            self._meet(rows, f"{where}: the value is missing or is not a finite number", True, "")

    def _meet(self, rows: Array, complaint: str, can_fill: bool, more: str) -> None:
        if self._policy == "error":
            others = f" ({len(rows)} such values)" if len(rows) > 1 else ""
            fill = ", or --missing fill" if can_fill else ""
            raise ValueError(
                f"{complaint}{others}. Pass --missing drop to leave such rows out{fill}.{more}"
            )
        if self._policy == "fill" and can_fill:
            self.filled += len(rows)
        else:
            self.is_kept[rows] = False

    def settled(self) -> "Faults":
        """For a second reading of columns whose faults have been met."""
        again = Faults(self._table, self._cells, "fill")
        again.is_kept = self.is_kept
        return again

    def report(self) -> None:
        if self.filled:
            self._table.notes.append(f"Filled {self.filled} missing or unreadable values.")
        if dropped := np.count_nonzero(~self.is_kept):
            self._table.notes.append(f"Dropped {dropped} rows with missing or unreadable values.")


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
