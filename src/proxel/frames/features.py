"""The encoder: a number is one column of the matrix, and a category gets an indicator."""

import datetime
import decimal
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import scipy.sparse as sp

from proxel.arrays import LEAST_COMPACT, Array, Matrix
from proxel.frames.booleans import are_booleans, as_boolean

MISSING_TEXT = "", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "?"


class Reading(TypedDict):
    """How a column's text became numbers. A key is absent if the column did not show it.

    Attributes
    ----------
    kind
        "number", "date" or "boolean".
    range
        The least and the largest value.
    is_grouped
        Whether the mark that is not `decimal` separated thousands.
    order
        That of day, month and year, such as "dmy".
    """

    kind: str
    range: list[float]
    decimal: NotRequired[str]
    is_grouped: NotRequired[bool]
    unit: NotRequired[str]
    order: NotRequired[str]


class Feature(TypedDict):
    """A column of a table: numbers, or text with one indicator per category.

    `fill` replaces a missing value: the training mean, or the place of the commonest category.
    `is_numbered` says that the file had no header, so that `name` is the column's number.
    `type` is what a frame's column held if it became one feature: "number", "boolean", "date",
    "duration", or "text" that spelt numbers.
    """

    name: str
    categories: list[str] | None
    fill: float
    reading: NotRequired[Reading]
    is_numbered: NotRequired[bool]
    type: NotRequired[str]


class Encoding(TypedDict):
    """How a model reads a table; its `encoding_`.

    Attributes
    ----------
    features
        The named columns, or None for a matrix without names.
    first_index
        What a LIBSVM file calls the first feature.
    means
        What fills the holes of a dense matrix.
    roles
        The columns of numbers that are not features, by their role, such as "target".
    columns
        How many columns the file had, if it had no header.
    event
        The value that marks an event, if the event column does not hold 1 and 0.
    strata
        The names of the columns that label a Cox model's strata.
    """

    target: str | None
    features: list[Feature] | None
    first_index: int
    means: Array | None
    roles: NotRequired[dict[str, Feature]]
    columns: NotRequired[int]
    event: NotRequired[str]
    strata: NotRequired[list[str]]


class Encoded(NamedTuple):
    """A matrix, and the features that it was made of if they are known."""

    matrix: Matrix
    features: list[Feature] | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).strip("\ufeff\u200b").split())


def loose(name: str) -> str:
    """Equal for names that differ only in spacing and letter case."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def numeric_features(names: Sequence[str]) -> list[Feature]:
    return [Feature(name=name, categories=None, fill=np.nan, type="number") for name in names]


def widths(features: Sequence[Feature]) -> list[int]:
    """How many columns of the matrix each feature has."""
    return [1 if each["categories"] is None else len(each["categories"]) for each in features]


def column_names(features: Sequence[Feature] | None, count: int) -> list[str]:
    """A distinct name for each of the matrix's `count` columns."""
    if features is None:
        return [f"x{column}" for column in range(count)]
    names: dict[str, None] = {}
    for feature in features:
        stem, categories = feature["name"], feature["categories"]
        for name in [stem] if categories is None else (f"{stem}={each}" for each in categories):
            while name in names:
                name += "'"
            names[name] = None
    return list(names)


def summarise(name: str, categories: list[str] | None, values: Array) -> Feature:
    """The feature of a column of numbers, or of places among `categories` with -1 for none."""
    if categories is None:
        known = values[~is_missing] if (is_missing := np.isnan(values)).any() else values
        return Feature(name=name, categories=None, fill=float(known.mean()) if len(known) else 0.0)
    counts = np.bincount(values[values >= 0], minlength=len(categories))
    used = np.flatnonzero(counts)
    return Feature(
        name=name,
        categories=[categories[k] for k in used],
        fill=int(counts[used].argmax()) if len(used) else -1,
    )


def _as_number(text: str) -> decimal.Decimal | None:
    """Exact, so that long codes stay apart. A comma that may separate thousands is no mark."""
    try:
        number = decimal.Decimal(text if text[-4:-3] == "," else text.replace(",", "."))
    except decimal.InvalidOperation:
        return None
    return number if number.is_finite() and "_" not in text else None


def _as_moment(text: str) -> datetime.datetime | None:
    """Equal for a day and its midnight, and for one instant in two zones."""
    try:
        return datetime.datetime.fromisoformat(text) if text[4:5] == text[7:8] == "-" else None
    except ValueError:
        return None


def match(texts: Sequence[str], known: Sequence[str]) -> Array:
    """Each text's place among `known`, or -1; then one more -1.

    Spacing, letter case and the spelling of a number, a date or a boolean may differ, where only
    one could be meant.
    """
    exact = {text: k for k, text in enumerate(known)}
    places = np.array([*(exact.get(text, -1) for text in texts), -1])
    has_truths = are_booleans(known) or set(known) == {"0", "1"}
    for key in loose, _as_number, _as_moment, *[as_boolean] * has_truths:
        if len(unknown := np.flatnonzero(places[:-1] < 0)):
            close: dict[object, int] = {None: -1}
            for k, alike in enumerate(map(key, known)):
                close[alike] = -1 if alike in close else k
            places[unknown] = [close.get(key(texts[k]), -1) for k in unknown.tolist()]
    return places


def assemble(features: Sequence[Feature], columns: Sequence[Array], rows: int) -> Matrix:
    """The matrix, which is dense unless most of it would be the zeros of indicators.

    A feature's column holds its numbers, or places among its categories with -1 for none.
    """
    starts, count = np.cumsum([0, *widths(features)]), len(features)
    is_text = [feature["categories"] is not None for feature in features]
    if starts[-1] <= 4 * count:
        dense = np.zeros((rows, starts[-1]), order="F")
        for k, column in enumerate(columns):
            if is_text[k]:
                known = np.flatnonzero(column >= 0)
                dense[known, starts[k] + column[known].astype(np.intp)] = 1.0
            else:
                dense[:, starts[k]] = column
        return dense
    index = np.int32 if max(rows * count, starts[-1]) < 2**31 else np.int64
    # Categories alone are little more than their codes, since each of their ones takes one byte.
    is_compact = all(is_text) and rows * count >= LEAST_COMPACT
    values = np.empty((rows, count), np.uint8 if is_compact else np.float64)
    places = np.empty((rows, count), index)
    for k, column in enumerate(columns):
        values[:, k] = column >= 0 if is_text[k] else column
        places[:, k] = starts[k] + (np.maximum(column, 0) if is_text[k] else 0)
    pointers = np.arange(rows + 1, dtype=index) * count
    matrix = sp.csr_array((values.ravel(), places.ravel(), pointers), (rows, starts[-1]))
    matrix.eliminate_zeros()
    return matrix
