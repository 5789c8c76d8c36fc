"""The types beyond JSON's that label strata and classes, such as dates and intervals."""

import datetime as dt
import importlib
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo


class _Kind(NamedTuple):
    """A class in `module`, and how its instances become a list of simpler values and come back."""

    module: str
    name: str
    parts: Callable[[Any], list[object]]
    build: Callable[..., object]


def _pandas() -> Any:
    """Proxel does not depend on it, so only a file with its labels imports it."""
    return importlib.import_module("pandas")


def _zone_of(moment: dt.datetime | dt.time) -> str | dt.timedelta | None:
    """The name of its time zone if it has one, and otherwise its distance from UTC."""
    if isinstance(moment.tzinfo, ZoneInfo) and moment.tzinfo.key:
        return moment.tzinfo.key
    return moment.utcoffset()


def _zone(stored: str | dt.timedelta | None) -> dt.tzinfo | None:
    if stored is None:
        return None
    return ZoneInfo(stored) if isinstance(stored, str) else dt.timezone(stored)


def _clock_parts(moment: Any) -> list[object]:
    return [moment.replace(tzinfo=None).isoformat(), _zone_of(moment), moment.fold]


def _clock_builder(kind: Any) -> Callable[..., object]:
    return lambda text, zone, fold: kind.fromisoformat(text).replace(tzinfo=_zone(zone), fold=fold)


def _timestamp(instant: object, zone: str | dt.timedelta | None) -> object:
    stamp = _pandas().Timestamp(instant)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(_zone(zone))


def _fraction(numerator: int, denominator: int) -> Fraction:
    """Not from a text, in which a short exponent could ask for a number of any size."""
    return Fraction(numerator, denominator)


# By their names in a file, which must not change.
_KINDS = {
    "bytes": _Kind("builtins", "bytes", lambda x: [x.hex()], bytes.fromhex),
    "frozenset": _Kind("builtins", "frozenset", list, lambda *items: frozenset(items)),
    "decimal": _Kind("decimal", "Decimal", lambda x: [str(x)], Decimal),
    "fraction": _Kind("fractions", "Fraction", lambda x: [x.numerator, x.denominator], _fraction),
    "uuid": _Kind("uuid", "UUID", lambda x: [x.hex], UUID),
    "date": _Kind("datetime", "date", lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": _Kind("datetime", "time", _clock_parts, _clock_builder(dt.time)),
    "datetime": _Kind("datetime", "datetime", _clock_parts, _clock_builder(dt.datetime)),
    "timedelta": _Kind(
        "datetime", "timedelta", lambda x: [x.days, x.seconds, x.microseconds], dt.timedelta
    ),
    "pandas.Timestamp": _Kind("pandas", "Timestamp", lambda x: [x.asm8, _zone_of(x)], _timestamp),
    "pandas.Timedelta": _Kind(
        "pandas", "Timedelta", lambda x: [x.asm8], lambda span: _pandas().Timedelta(span)
    ),
    "pandas.Period": _Kind(
        "pandas",
        "Period",
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, freq: _pandas().Period(ordinal=ordinal, freq=freq),
    ),
    "pandas.Interval": _Kind(
        "pandas",
        "Interval",
        lambda x: [x.left, x.right, x.closed],
        lambda left, right, closed: _pandas().Interval(left, right, closed),
    ),
}


def label_parts(value: object) -> list[object] | None:
    """The name of its type and then its parts, or None if it is of no type listed here."""
    for name, kind in _KINDS.items():
        if type(value) is getattr(sys.modules.get(kind.module), kind.name, None):
            return [name, *kind.parts(value)]
    return None


def build_label(parts: list[Any]) -> object:
    """The inverse of `label_parts`."""
    return _KINDS[parts[0]].build(*parts[1:])
