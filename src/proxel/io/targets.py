"""The column to predict: numbers or classes, and the classes' spelling."""

import re
from collections.abc import Collection

import numpy as np

from proxel.arrays import Array
from proxel.frames.booleans import as_boolean
from proxel.frames.features import match
from proxel.io.columns import Columns
from proxel.io.features import twin_notes
from proxel.io.limits import MOST_CLASSES

_MOST_GUESSED_CLASSES = 30
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,14})([.,]0*)?")


def has_text_labels(columns: Columns, place: int, task: str | None) -> bool:
    if task == "regression":
        return False
    cells = columns[place]
    if cells.is_categorical or cells.kind == "boolean":
        return True
    if cells.kind == "text" and (task or np.count_nonzero(~cells.is_absent) == 2):
        return True  # These are labels, however much they look like amounts.
    is_mixed = cells.kind == "number" and cells.survey.numbers < 0.9 * cells.survey.present
    return (task == "classification" and is_mixed) or columns.is_text(place)


def decide_task(
    values: Array,
    has_text: bool,
    rows: int,
    asked: str | None,
    notes: list[str],
    is_quantity: bool = False,
) -> tuple[str, str]:
    """From the target's distinct values; with the reason. `is_quantity` is the file's word."""
    if asked:
        task, reason = asked, "as asked"
    elif has_text:
        task, reason = "classification", "the target is text"
    elif is_quantity and len(values) != 2:
        task, reason = "regression", "the file declares the target numeric"
    elif len(values) == 2 or (
        not (values % 1).any() and len(values) <= min(_MOST_GUESSED_CLASSES, rows / 3)
    ):
        task, reason = "classification", f"the target has only {len(values)} values"
        if len(values) > 2:
            notes.append(
                f"The target's {len(values)} whole numbers, from {values[0]:g} to {values[-1]:g}, "
                "are taken for classes. If they are counts or ratings, pass --task regression."
            )
    else:
        task, reason = "regression", "the target has many numeric values"
    if task == "classification" and len(values) > MOST_CLASSES:
        raise ValueError(f"The target has more classes than the limit of {MOST_CLASSES:,}.")
    return task, reason


def as_labels(values: Array) -> Array:
    """Numbers as classes, which must be integers or text."""
    is_whole = ((values % 1 == 0) & (np.abs(values) < 2**62)).all()
    return values.astype(np.int64) if is_whole else values.astype(str)


def spelt_labels(columns: Columns, place: int, is_kept: Array, is_verbatim: bool) -> Array:
    """The kept rows' classes, each in the spelling that the file uses most for it."""
    table = columns.table
    cells = columns[place]
    name = columns.table.names[place]
    classes, codes = cells.categories(True)
    used = [classes[k] for k in np.flatnonzero(np.bincount(codes[is_kept]))]
    table.notes += twin_notes(name, used) if is_verbatim or cells.kind != "boolean" else []
    is_whole = not is_verbatim and all(map(_WHOLE.fullmatch, used))
    has_meanings = is_whole or (cells.kind == "boolean" and not is_verbatim)
    if has_meanings and not cells.is_categorical:  # Declared classes stay apart.
        meanings = {text: _whole(text) if is_whole else as_boolean(text) for text in used}
        places = {meanings[text]: k for k, text in enumerate(classes) if text in meanings}
        if len(places) < len(used):
            other = next(text for text in used if classes[places[meanings[text]]] != text)
            table.notes.append(
                f"Column {name!r} has {len(used)} spellings of {len(places)} classes, such as "
                f"{other!r} and {classes[places[meanings[other]]]!r}. --text keeps them apart."
            )
        codes = np.array([places.get(meanings.get(text), -1) for text in classes])[codes]
    texts, spelling, counts = cells.distinct
    class_of = np.full(len(texts), -1)
    class_of[spelling[is_kept]] = codes[is_kept]
    commonest = {class_of[k]: texts[k].as_py() for k in np.argsort(counts, kind="stable").tolist()}
    commonest.pop(-1, None)
    labels = np.array([commonest.get(k, "") for k in range(len(classes))], object)
    if is_whole and (kind := number_type(commonest.values())):
        return np.where(labels == "", "0", labels).astype(kind)[codes[is_kept]]
    return labels[codes[is_kept]]


def number_type(labels: Collection[str]) -> type | None:
    """Whole numbers serve a program better than text, if they print as the file has them."""
    if all(map(_WHOLE.fullmatch, labels)):
        for kind in int, float:
            if all(str(kind(_whole(text))) == text for text in labels):
                return kind
    return None


def _whole(text: str) -> int:
    return int(re.split("[.,]", text)[0])


def known_targets(columns: Columns, place: int, classes: Array | None) -> tuple[Array, Array]:
    """The targets, and which are present. Classes are given by their place, or -1 if unknown."""
    if classes is None:
        values = columns.numbers(place)
        return values, ~np.isnan(values)
    texts, codes = columns[place].categories(True)
    found = match(texts, [str(label) for label in classes])[codes]
    return found, (found >= 0) | (columns[place].categories(False)[1] >= 0)
