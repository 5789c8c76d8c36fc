"""Dates in common spellings, as days since 1970."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array

ORDERS = "dmy", "mdy", "ymd"
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_CENTURY_TURNS = 69  # As in POSIX, 68 is 2068 and 69 is 1969.
_MONTH_NAMES = (
    "january januar janvier enero", "february februar f\xe9vrier febrero",
    "march m\xe4rz mrz mars marzo", "april avril abril", "may mai mayo", "june juni juin junio",
    "july juli juillet julio", "august ao\xfbt agosto", "september septembre septiembre",
    "october oktober octobre octubre", "november novembre noviembre",
    "december dezember d\xe9cembre diciembre",
)  # fmt: skip
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? |:)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<m>[^\W\d_]{3,10})"
_GAP = r"[-/., ]{0,2}"
_CLEAR = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})([-/.]) ?(?P<m>\d\d?)\2 ?(?P<d>\d\d?)\.?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})\u5e74(?P<m>\d\d?)\u6708(?P<d>\d\d?)\u65e5",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<y>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}",
        r"(?P<y>(?:19|20)\d\d)[-/](?P<m>\d\d)",
        r"(?P<m>\d\d?)/(?P<y>(?:19|20)\d\d)",
        rf"{_NAME}{_GAP}(?P<y>\d{{4}})",
    )
]
# With points and a short year the fields must be padded, or 1.2.10 would be a date.
_UNCLEAR = re.compile(r"(?!(?:\d\.\d+|\d+\.\d)\.\d\d$)(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")


class Dates(NamedTuple):
    """Texts as dates.

    Attributes
    ----------
    days
        By each order of day, month and year that the spelling admits; NaN for no date.
    usual
        The order that the spelling suggests.
    has_days
        Whether any date is more than a month and a year.
    """

    days: dict[str, Array]
    usual: str | None
    has_days: bool

    def is_date(self) -> Array:
        return np.any([~np.isnan(days) for days in self.days.values()], axis=0)

    def best_orders(self) -> list[str]:
        """Those under which the most texts are dates."""
        counts = {order: np.count_nonzero(~np.isnan(days)) for order, days in self.days.items()}
        return [order for order, count in counts.items() if count == max(counts.values())]


def _days(y: str, m: str, d: str = "1") -> float:
    year = int(y) + (0 if len(y) > 2 else 2000 if int(y) < _CENTURY_TURNS else 1900)
    with contextlib.suppress(ValueError):
        return datetime.date(year, _MONTHS.get(m) or int(m), int(d)).toordinal() - _EPOCH
    return np.nan


def _split_time(text: str) -> tuple[str, float]:
    """The date, and the time as a share of a day in UTC."""
    if ":" not in text or not (found := _TIME.search(text)):
        return text, 0.0
    hour, minute, second, half, sign, zone_hour, zone_minute = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
    zone = (3600 * int(zone_hour or 0) + 60 * int(zone_minute or 0)) * (-1 if sign == "-" else 1)
    is_valid = int(hour) <= 24 and int(minute) < 60
    return text[: found.start()], (seconds - zone) / 86_400 if is_valid else np.nan


def read_dates(texts: Sequence[str]) -> Dates:
    days = {order: np.full(len(texts), np.nan) for order in ORDERS}
    marks = set()
    has_days = False
    may_lead_with_year = False
    for k, text in enumerate(texts):
        words = " ".join(unicodedata.normalize("NFKC", text[:80]).lower().split())
        date, time = _split_time(_WEEKDAY.sub("", words))
        if found := _UNCLEAR.fullmatch(date):
            first, mark, second, last = found.groups()
            days["dmy"][k] = _days(last, second, first) + time
            days["mdy"][k] = _days(last, first, second) + time
            days["ymd"][k] = _days(first, second, last) + time if len(last) == 2 else np.nan
            marks.add(mark)
            has_days, may_lead_with_year = True, len(last) == len(first) == 2
        elif found := next(filter(None, (form.fullmatch(date) for form in _CLEAR)), None):
            value = _days(**found.groupdict()) + time
            has_days |= "d" in found.groupdict()
            for each in days.values():
                each[k] = value
    if not may_lead_with_year:
        del days["ymd"]
    return Dates(days, "dmy" if marks == {"."} else None, has_days)


def read_formatted(text: str, date_format: str) -> float:
    """The days of a date in a format of `strptime`, or NaN. A date without a zone is in UTC."""
    if "%z" in date_format:
        text = re.sub(r"(UTC|GMT)(?=[-+])", "", text)
        text = re.sub("UTC|GMT", "Z", text)
        text = re.sub(r"(?<=:\d\d)((\.\d+)? ?[-+]\d\d)$", r"\g<1>00", text)
    try:
        moment = datetime.datetime.strptime(text, date_format)
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() / 86_400


def order_in(date_format: str) -> str | None:
    """The order of day, month and year in a format of `strptime`, if it is one of `ORDERS`."""
    order = "".join(re.findall("%([dmyY])", date_format)).lower()
    return order if order in ORDERS else None


def spell_date(days: float) -> str:
    return str(np.datetime64(int(np.floor(days)), "D"))
