"""Weka's ARFF files, dense or sparse."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from proxel.frames.declared import Declared, as_categories
from proxel.frames.features import tidy
from proxel.io.header import Record
from proxel.io.java_dates import strptime_format
from proxel.io.records import gather
from proxel.io.source import Source, check_memory
from proxel.io.table import Caution, ReadOptions, Table
from proxel.io.text import read_text

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")
_TOKEN = re.compile(rf"{_QUOTED}|%.*|,|[^,\t ][^,\t%]*")
_DATE = re.compile(rf"(?i)date\b\s*({_QUOTED}|[^%]*)")
_NUMERIC = re.compile(r"(?i)(numeric|real|integer)\b")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


def _unquoted(text: str) -> str:
    if len(text := text.strip()) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text[1:-1])
    return "" if text == "?" else text


def _values(text: str) -> list[str]:
    if not re.search("['\"%\t]", text):
        return ["" if (cell := each.strip()) == "?" else cell for each in text.split(",")]
    values, is_open = [], True
    for token in _TOKEN.findall(text):
        if token == ",":
            values += [""] * is_open
        elif not token.startswith("%"):
            values.append(_unquoted(token))
        is_open = token == ","
    return values


def _rows(lines: Iterator[tuple[int, str]], defaults: list[str], path: str) -> Iterator[Record]:
    for number, line in lines:
        if line.endswith("}") and re.search(r",\s*\{[^{]*\}$", line):
            raise ValueError(
                f"{path}, line {number}: ARFF's weights in braces are not read. Put them in an "
                "attribute, and pass --weights."
            )
        if not line.startswith("{"):
            if len(row := _values(line)) != len(defaults):
                raise ValueError(
                    f"{path}, line {number}: the row has {len(row)} values, but the ARFF header "
                    f"has {len(defaults)} attributes."
                )
        else:
            row = defaults.copy()
            for index, value in re.findall(rf"([^\s,{{}}]+)\s*({_QUOTED}|[^,}}]*)", line):
                if not (index.isdecimal() and int(index[:18]) < len(row) and value):
                    raise ValueError(f"{path}, line {number}: {index[:40]!r} is no ARFF attribute.")
                row[int(index)] = _unquoted(value)
        yield number, row


class _Attribute(NamedTuple):
    """A name, and the rest of its line in the header."""

    name: str
    type: str

    def nominal_values(self) -> list[str] | None:
        if not self.type.startswith("{"):
            return None
        return _values(self.type[1:].rpartition("}")[0])

    def left_out(self) -> str:
        """What a sparse row does not list: a zero, or the first of the nominal values."""
        values = self.nominal_values()
        return "0" if values is None else [*values, ""][0]


def _declared(attribute: _Attribute, notes: list[str]) -> Declared | None:
    if _NUMERIC.match(attribute.type):
        return Declared("number")
    if not (found := _DATE.match(attribute.type)):
        return None
    pattern = _unquoted(found[1])
    date_format = strptime_format(pattern)
    if date_format is None:
        notes.append(
            f"Column {attribute.name!r} has the date format {pattern[:40]!r}, which is not "
            "understood. Its dates are read as those of a CSV file."
        )
    return Declared("date", date_format or None)


def _nominal(table: Table, place: int, values: list[str]) -> pa.Array:
    """Categories in the header's order. Any that it does not list come last."""
    column = table.columns[place]
    listed = dict.fromkeys(values)
    unlisted = [text for text in pc.unique(column).to_pylist() if text and text not in listed]
    if unlisted:
        row = pc.index(column, unlisted[0]).as_py()
        table.notes.append(
            Caution(
                f"{table.cell(row, place)}: {unlisted[0][:40]!r} is not among the values that the "
                f"ARFF header declares, and counts as a further category ({len(unlisted):,} such)."
            )
        )
    return as_categories(column, pa.array([*listed, *sorted(unlisted)], pa.string()))


def _read_header(lines: Iterator[tuple[int, str]], path: str) -> list[_Attribute]:
    attributes = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if line.lower().startswith("@relation"):
            continue
        if not (found := _ATTRIBUTE.fullmatch(line)) or found[2].lower().startswith("relational"):
            raise ValueError(f"{path}, line {number}: {line[:40]!r} is no plain ARFF attribute.")
        attributes.append(_Attribute(tidy(_unquoted(found[1])), found[2]))
    if not attributes:
        raise ValueError(f"{path} has no ARFF attribute.")
    return attributes


def read_arff(source: Source, options: ReadOptions) -> Table:
    path, notes = source.name, list[str]()
    content = read_text(source, options.encoding, notes)
    check_memory(path, len(content) / 2 + 10 * content.count(b"\n"))
    numbered = enumerate(map(str.strip, content.decode().split("\n")), 1)
    lines = ((number, line) for number, line in numbered if line and not line.startswith("%"))
    attributes = _read_header(lines, path)
    defaults = [each.left_out() for each in attributes]
    numbers, columns = gather(_rows(lines, defaults, path), len(attributes), path)
    table = Table(
        path=path,
        rows=len(numbers),
        names=[each.name for each in attributes],
        columns=columns,
        lines=numbers,
        declares_classes=True,
        decimal=".",
        date_order=options.date_order,
        notes=notes,
    )
    for place, attribute in enumerate(attributes):
        if (values := attribute.nominal_values()) is not None:
            table.columns[place] = _nominal(table, place, values)
        elif attribute.type.lower().startswith("string"):
            table.columns[place] = as_categories(columns[place])
        elif declared := _declared(attribute, notes):
            table.declared[place] = declared
    return table
