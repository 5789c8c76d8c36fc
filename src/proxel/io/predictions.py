"""Predictions as CSV that a spreadsheet opens without running anything."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import IO

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@\uff0b\uff0d\uff1d\uff20]")


def as_cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def write_rows(stream: IO[str], rows: Iterable[Sequence[object]]) -> None:
    # Quotes keep text whole in spreadsheets that split at a semicolon or a tab.
    plain, quoting = (
        csv.writer(stream, lineterminator="\n", quoting=rule)
        for rule in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
    )
    for row in rows:
        is_risky = any(isinstance(cell, str) and re.search(r"[;\t\r]", cell) for cell in row)
        (quoting if is_risky else plain).writerow(map(as_cell, row))
