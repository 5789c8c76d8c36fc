"""Warnings of a frame's columns that may not be read as their owner expects."""

import re
import warnings
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from proxel.frames.features import Feature

ID_NAME = re.compile(r"(?i:(.*[ _.])?(id|index|row|nr|no)\.?|#)|.*[a-z]I[Dd]")
_PADDED = r"^0\d+$"
_CODE_DIGITS = 5  # Those of a postal code. Years have four, and are quantities.
_EXACT_DIGITS = 15  # A float cannot tell longer whole numbers apart.
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_TYPE_NAMES = {
    "number": "numbers",
    "text": "text",
    "boolean": "booleans",
    "date": "dates",
    "duration": "durations",
    "category": "categories",
}


def telling_texts(texts: pa.Array) -> set[str]:
    """A few numbers written as text, from which `warn_of_codes` can judge all of them."""
    lengths = pc.utf8_length(texts)
    kinds = (
        pc.match_substring_regex(texts, _PADDED),
        pc.invert(pc.utf8_is_decimal(texts)),
        pc.equal(lengths, pc.min(lengths)),
        pc.equal(lengths, pc.max(lengths)),
    )
    rows = (pc.index(is_so, True).as_py() for is_so in kinds)
    return {texts[row].as_py() for row in rows if row >= 0}


def warn_of_codes(name: str, examples: set[str]) -> None:
    """For text that has become numbers, given its `telling_texts`."""
    codes = [text for text in examples if re.match(_PADDED, text)]
    if not codes and examples and all(text.isdecimal() for text in examples):
        lengths = set(map(len, examples))
        has_one_width = len(lengths) == 1 and min(lengths) >= _CODE_DIGITS
        if has_one_width or max(lengths) > _EXACT_DIGITS or ID_NAME.fullmatch(name):
            codes = list(examples)
    if codes:
        warnings.warn(
            f"Column {name!r} is text that is read as numbers, although it looks like codes, such "
            f"as {min(codes)[:40]!r}. Give it a categorical type for a coefficient for each code, "
            "or a numeric type if it is a quantity.",
            stacklevel=2,
        )


def warn_of_dates(name: str, categories: Sequence[str]) -> None:
    """For text that has become categories."""
    if categories and all(map(_ISO_DAY.fullmatch, categories)):
        warnings.warn(
            f"Column {name!r} is text that is read as categories, although it looks like dates, "
            f"such as {categories[0][:40]!r}. Give it a type of dates for one coefficient, or a "
            "categorical type for one for each date.",
            stacklevel=2,
        )


def warn_of_new_type(feature: Feature, now: str | None) -> None:
    """For a column that is one feature. A model from an earlier release has no record of types."""
    before = feature.get("type")
    if before is None or now is None or now == before or (before, now) == ("text", "number"):
        return
    meaning = "numbers"
    if "date" in (before, now):
        meaning = "numbers, with a date as its days since 1970"
    elif "duration" in (before, now):
        meaning = "numbers, with a duration as its days"
    warnings.warn(
        f"Column {feature['name']!r} held {_TYPE_NAMES[before]} in fit, and now holds "
        f"{_TYPE_NAMES[now]}. Both are read as {meaning}. Give it the type that it had.",
        stacklevel=2,
    )
