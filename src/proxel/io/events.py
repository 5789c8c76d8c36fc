"""The column that says whether an event was seen."""

import numpy as np

from proxel.arrays import Array
from proxel.frames.booleans import as_boolean
from proxel.frames.features import match
from proxel.frames.tables import printable
from proxel.io.columns import Columns
from proxel.io.faults import Faults
from proxel.io.table import Table

_MOST_LISTED = 8
_STRAY = 0.1  # Words in a smaller share of the rows are unreadable values, and not its levels.


def split_event(table: Table, flag: str) -> tuple[str, str | None]:
    """The column and the value of `COLUMN=VALUE`. A column's own name may have that sign too."""
    name = flag
    while table.find(name) is None and "=" in name:
        name = name.rpartition("=")[0]
    return name, None if name == flag else flag[len(name) + 1 :]


def _listing(texts: list[str]) -> str:
    shown = ", ".join(repr(text[:40]) for text in texts[:_MOST_LISTED])
    return f"{shown}, ..." if len(texts) > _MOST_LISTED else shown


def read_events(columns: Columns, place: int, value: str | None, faults: Faults) -> Array:
    """1 where the event was seen, 0 where it was not, and NaN where that is unknown."""
    texts, codes = columns[place].categories(False)
    if value is None:
        events = _plain_events(columns, place, texts, codes)
    else:
        events = np.where(codes < 0, np.nan, match(texts, [value])[codes] == 0)
    faults.in_column(place, np.isnan(events), can_fill=False)
    return events


def check_event_value(columns: Columns, place: int, value: str) -> None:
    texts, _ = columns[place].categories(False)
    if not (match(texts, [value]) == 0).any():
        raise ValueError(
            f"--event: column {columns.table.names[place]!r} never has {value!r}. Its values are "
            f"{_listing(texts)}."
        )


def _plain_events(columns: Columns, place: int, texts: list[str], codes: Array) -> Array:
    table = columns.table
    if columns[place].is_categorical:
        truths = [as_boolean(text) for text in texts]
        events = np.array([*truths, None], float)[codes]
    else:
        events = columns.numbers(place)
    is_word = np.isnan(events) & (codes >= 0)
    is_odd = (events != 0) & (events != 1) & ~np.isnan(events)
    if is_word.mean() > _STRAY:
        is_odd |= is_word
    if is_odd.any():
        row = int(is_odd.argmax())
        seen = [texts[code] for code in np.unique(codes[codes >= 0])]
        raise ValueError(
            f"{table.cell(row, place)}: an event must be 1 if it was seen and 0 if the time is "
            f"censored; got {printable(texts[codes[row]][:40])}. The column has the values "
            f"{_listing(seen)}. Name the one that marks an event with --event COLUMN=VALUE, as in "
            f"--event {f'{table.names[place]}={seen[-1][:40]}'!r}."
        )
    return events
