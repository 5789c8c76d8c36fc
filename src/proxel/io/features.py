"""From a table's columns to a matrix, in a way that a model remembers."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.frames.doubts import ID_NAME
from proxel.frames.features import Feature, Reading, assemble, loose, match, summarise
from proxel.frames.numerals import matches
from proxel.io.columns import Columns
from proxel.io.faults import Faults
from proxel.io.limits import MOST_CATEGORIES
from proxel.io.table import Caution, Table

_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")  # As pandas and readr call such columns.
_NEARLY_UNIQUE, _FEWEST_UNIQUE = 0.8, 5
_SAMPLE = 200


def check_categories(path: str, name: str, categories: list[str]) -> None:
    if len(categories) > MOST_CATEGORIES:
        raise ValueError(
            f"{path}: column {name!r} has {len(categories):,} categories, above the limit of "
            f"{MOST_CATEGORIES:,}. Leave it out with --ignore."
        )


def category_notes(name: str, categories: list[str], rows: int) -> list[str]:
    """Of a column that names its rows, and of categories that are probably one."""
    notes: list[str] = []
    if len(categories) >= max(_NEARLY_UNIQUE * rows, _FEWEST_UNIQUE):
        notes.append(
            Caution(
                f"Column {name!r} has {len(categories):,} different texts in {rows:,} rows, such "
                f"as {categories[0][:40]!r}. If it is a name or an ID, pass --ignore {name!r}."
            )
        )
    return notes + twin_notes(name, categories)


def twin_notes(name: str, categories: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for text in categories:
        if (twin := seen.setdefault(loose(text).rstrip("."), text)) != text:
            return [f"Column {name!r} has both {twin!r} and {text!r}, which count as different."]
    return []


def note_codes(columns: Columns, place: int) -> None:
    """Tell of numbers that may be no quantities."""
    table = columns.table
    cells = columns[place]
    values = columns.numbers(place)
    name = table.names[place]
    if cells.kind != "number" or (values[:_SAMPLE] % 1 > 0).any():
        return
    if ID_NAME.fullmatch(name) and len(np.unique(values)) == table.rows >= _FEWEST_UNIQUE:
        table.notes.append(
            Caution(
                f"Column {name!r} has another whole number in each of {table.rows:,} rows, such as "
                f"{cells.text_at(0)!r}. If it is an ID, pass --ignore {name!r}."
            )
        )
    elif (
        not (cells.is_typed or cells.declared)
        and matches(cells.verbatim[:_SAMPLE], r"^0\d+$").any()
    ):
        is_padded = matches(cells.verbatim, r"^0\d+$")
        table.notes.append(
            f"Column {name!r}: {is_padded.sum():,} numbers have leading zeros, such as "
            f"{cells.text_at(int(is_padded.argmax()))!r}. If they are codes, pass --text {name!r}."
        )


def is_filler(columns: Columns, place: int) -> bool:
    """Whether a column has no name and is empty, or names the rows. It gets a note."""
    table, name = columns.table, columns.table.names[place]
    if not _NO_NAME.fullmatch(name):
        return False
    cells = columns[place]
    subject = f"Column {place + 1}" + (f" ({name!r})" if name else "")
    if cells.is_absent.all():
        table.notes.append(f"{subject} has no name and no values, and is left out.")
        return True
    is_whole = bool(cells.plain and (cells.plain.values % 1 == 0).all())
    are_names = cells.kind != "number" and len(cells.distinct.texts) == table.rows
    is_leading = all(_NO_NAME.fullmatch(each) for each in table.names[:place])
    if (is_leading or name.startswith("Unnamed: 0")) and (is_whole or are_names):
        table.notes.append(
            f"{subject} has no name, and is left out as {table.rows:,} row names or row numbers, "
            f"such as {cells.text_at(0)[:40]!r}."
        )
        return True
    if not name:
        raise ValueError(
            f"{table.path}: column {place + 1} has no name. Name it, pass --ignore {place + 1}, or "
            "see --no-header and --skip-rows."
        )
    return False


def read_numbers(columns: Columns, place: int, faults: Faults, can_fill: bool = True) -> Array:
    values, reading, _ = columns.parsed(place)
    faults.in_column(place, np.isnan(values), can_fill, reading["kind"])
    return values


def learn_features(
    columns: Columns, places: Iterable[int], as_text: Collection[int], faults: Faults
) -> tuple[list[Feature], Matrix]:
    """The features, and the matrix of all rows."""
    table, read = columns.table, dict[int, tuple[list[str] | None, Array]]()
    for place in places:
        if is_filler(columns, place):
            continue
        table.find(name := table.names[place])  # Refuses a name that is not unique.
        if place in as_text or columns.is_text(place):
            is_verbatim = place in as_text or columns[place].is_categorical
            categories, codes = read[place] = columns[place].categories(is_verbatim)
            check_categories(table.path, name, categories)
            table.notes += category_notes(name, categories, table.rows)
            is_faulty, kind = codes < 0, "category"
        else:
            read[place] = None, columns.numbers(place)
            note_codes(columns, place)
            is_faulty, kind = np.isnan(read[place][1]), columns.parsed(place).reading["kind"]
        if is_faulty.all():
            raise ValueError(
                f"{table.cell(0, place)}: the column has no readable value. Leave it out with "
                f"--ignore."
            )
        faults.in_column(place, is_faulty, kind=kind)
    if not read:
        raise ValueError(f"{table.path} has no column to predict from. See --delimiter.")
    if not faults.is_kept.any():
        raise ValueError(f"{table.path}: every row has a missing value. Try --missing fill.")
    features, filled = [], []
    kept = slice(None) if faults.is_kept.all() else faults.is_kept
    for place, (texts, values) in read.items():
        features.append(feature := summarise(table.names[place], texts, values[kept]))
        if not table.has_header:
            feature["is_numbered"] = True
        if texts is None:
            feature["reading"] = columns.parsed(place).reading
            filled.append(_filled(values, feature))
        else:
            codes = match(texts, feature["categories"] or [])[values]
            filled.append(np.where(values < 0, feature["fill"], codes))
    return features, assemble(features, filled, table.rows)


def share_decimal(features: Iterable[Feature]) -> None:
    """A column of whole numbers takes the decimal mark of its file, if that has only one."""
    readings = [each["reading"] for each in features if "reading" in each]
    if len(marks := {each["decimal"] for each in readings if "decimal" in each}) == 1:
        for reading in readings:
            if reading["kind"] == "number":
                reading["decimal"] = min(marks)


def _filled(values: Array, feature: Feature) -> Array:
    return (
        np.where(is_lost, feature["fill"], values)
        if (is_lost := np.isnan(values)).any()
        else values
    )


def _codes(columns: Columns, place: int, feature: Feature, faults: Faults) -> Array:
    table = columns.table
    cells = columns[place]
    known = feature["categories"] or []
    texts, verbatim = cells.categories(True)
    codes = (places := match(texts, known))[verbatim]
    is_missing = (codes < 0) & (cells.categories(False)[1] < 0)
    faults.in_column(place, is_missing, kind="category")
    if len(unseen := np.flatnonzero((codes < 0) & ~is_missing & faults.is_kept)):
        table.notes.append(
            f"{table.cell(unseen[0], place)}: the category {texts[verbatim[unseen[0]]][:40]!r} "
            f"was not in the training data, and has no effect ({len(unseen)} such values)."
        )
    if respelt := [
        k for k, text in enumerate(texts) if places[k] >= 0 and known[places[k]] != text
    ]:
        table.notes.append(
            f"Column {feature['name']!r}: {np.isin(verbatim, respelt).sum():,} categories are "
            f"spelt otherwise in training, such as {texts[respelt[0]][:40]!r} for "
            f"{known[places[respelt[0]]][:40]!r}."
        )
    return np.where(is_missing, int(feature["fill"]), codes)


def _numbers(columns: Columns, place: int, feature: Feature, faults: Faults) -> Array:
    values = read_numbers(columns, place, faults)
    # A model from a file has a reading, which refuses such a change. One from a frame has a type.
    is_date = columns.parsed(place).reading["kind"] == "date"
    if "type" in feature and is_date != (feature["type"] == "date"):
        before, now = ("numbers", "dates") if is_date else ("dates", "numbers")
        columns.table.notes.append(
            Caution(
                f"Column {feature['name']!r} held {before} in training, and now holds {now}. A "
                "date counts as its days since 1970."
            )
        )
    return _filled(values, feature)


def known_readings(table: Table, features: Iterable[Feature]) -> dict[int, Reading]:
    """How a model read those of its columns that the table has, by their place."""
    found = ((table.find(each["name"]), each) for each in features if "reading" in each)
    return {place: each["reading"] for place, each in found if place is not None}


def encode_features(columns: Columns, features: Sequence[Feature], faults: Faults) -> Matrix:
    """All rows, as a dense matrix unless most of it would be the zeros of indicators."""
    table = columns.table
    places = [table.require(feature["name"], "which the model needs") for feature in features]
    filled = [
        _numbers(columns, place, feature, faults)
        if feature["categories"] is None
        else _codes(columns, place, feature, faults)
        for place, feature in zip(places, features, strict=True)
    ]
    return assemble(features, filled, table.rows)
