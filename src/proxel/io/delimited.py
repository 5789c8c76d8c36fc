"""CSV and TSV files as people save them. A sample settles the dialect."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from proxel.frames.features import loose
from proxel.io.aligned import are_columns, are_tabs_white_space, names_in, split_aligned
from proxel.io.header import (
    NUMBER,
    SAMPLE,
    TOP,
    Record,
    find_header,
    has_row_names,
    is_filled,
    usual_width,
)
from proxel.io.records import Grid, gather, split, split_regular
from proxel.io.source import Source, check_memory
from proxel.io.table import ReadOptions, Table
from proxel.io.text import read_text

_DELIMITERS = "\t;|,"  # Of equally good ones the first wins: a comma may be a decimal mark.
_NOT_BLANK = re.compile(rb"\S")


def _sample(lines: list[str], delimiter: str, first_line: int = 1) -> list[Record]:
    records: list[Record] = []
    with contextlib.suppress(ValueError):  # The sample may end inside a quoted cell.
        records.extend(
            each for each in split(lines, delimiter, "", first_line) if is_filled(each[1])
        )
    return records


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    expected = set(map(loose, options.expected if options.has_header else ()))

    def merit(delimiter: str) -> tuple[int, int]:
        records = _sample(lines, delimiter)
        width, count = usual_width(records)
        names = ({loose(cell) for cell in row} for _, row in records[:TOP])
        return max((len(expected & row) for row in names), default=0), count * (width > 1)

    (names, count), best = max(((merit(each), each) for each in _DELIMITERS), key=lambda p: p[0])
    if names < len(expected) or not expected:
        by_spaces = max(names_in(lines[:TOP], list(expected)), default=0)
        header = next((row for _, row in _sample(lines, best)), [])
        is_better = by_spaces > names and (len(header) < 2 or not count)
        if (is_better or not (names or count)) and are_columns(lines):
            return " "
    if best == "\t" and are_tabs_white_space(lines):
        return " "
    rows = [row for _, row in _sample(lines, best)]
    # One column with decimal commas looks like a title above two columns.
    is_single = (
        best == ","
        and len(rows) > 1
        and len(rows[0]) == 1
        and all(NUMBER.fullmatch(",".join(row)) for row in rows[1:])
    )
    return "\t" if is_single and options.has_header else best


def _offset(content: bytes, lines: int, start: int = 0) -> int:
    """Where the text goes on, so many lines after `start`."""
    for _ in range(lines):
        if not (start := content.find(b"\n", start) + 1):
            return len(content)
    return start


def _lines(content: bytes, start: int) -> Iterator[str]:
    (stream := io.BytesIO(content)).seek(start)
    return (line.decode() for line in stream)


def _are_row_names(names: list[str], body: Sequence[Record], text: str, delimiter: str) -> bool:
    """With commas, one cell too many may also be half of a number or of a text."""
    rows = [row for _, row in body]
    if not (rows and has_row_names(names, rows)):
        return False
    are_counted = [row[0] for row in rows] == [str(k + 1) for k in range(len(rows))]
    return delimiter != "," or text.startswith('"') or (are_counted and len(rows) > 2)


def _read_aligned(
    content: bytes, first_line: int, path: str, options: ReadOptions, notes: list[str]
) -> tuple[list[str], Grid]:
    check_memory(path, 2 * len(content) + 20 * content.count(b"\n"))
    records = split_aligned(content.decode(), path, first_line, options)
    head = list(itertools.islice(records, SAMPLE))
    sample = [each for each in head if is_filled(each[1])]
    names, first = find_header(path, sample, options, notes)
    if options.has_header and _are_row_names(names, sample[first:], "", " "):
        names = ["", *names]
    begins = sample[first][0] if sample[first:] else sample[-1][0] + 1
    body = (each for each in itertools.chain(head, records) if each[0] >= begins)
    return names, gather(body, len(names), path)


def read_delimited(source: Source, options: ReadOptions) -> Table:
    path, notes = source.name, list[str]()
    content = read_text(source, options.encoding, notes)
    skipped = _offset(content, options.skip_rows or 0)
    if not (found := _NOT_BLANK.search(content, skipped)):
        raise ValueError(f"{path} is empty.")
    top = content.rfind(b"\n", 0, found.start()) + 1
    line, delimiter = 1 + content.count(b"\n", 0, top), options.delimiter
    if hint := re.compile(rb'"?sep=([ -~\t])"?[ \t]*\n').match(content, top):  # Excel's own marker.
        top = hint.end()
        line = line + 1
        delimiter = delimiter or hint[1].decode()
    head = list(itertools.islice(_lines(content, top), SAMPLE))
    delimiter = delimiter or _find_delimiter(head, options)
    if delimiter == " ":
        names, (lines, columns) = _read_aligned(content[top:], line, path, options, notes)
    else:
        if not (sample := _sample(head, delimiter, line)):
            list(split(head, delimiter, path, line))  # Tells of an open quote.
        names, first = find_header(path, sample, options, notes)
        begins = sample[first][0] if sample[first:] else line + len(head)
        if options.has_header:
            text = "".join(head[begins - line : begins - line + 1])
            names = [""] * _are_row_names(names, sample[first:], text, delimiter) + names
            begins = _first_line_below(sample[first - 1], head, line, len(names))
        start = _offset(content, begins - line, top)
        lines, columns = _read_body(content, start, begins, delimiter, len(names), path)
    return Table(
        path=path,
        rows=len(lines),
        names=names,
        columns=columns,
        lines=lines,
        has_header=options.has_header,
        is_freeform=True,
        decimal=options.decimal,
        date_order=options.date_order,
        usual_decimal=None if delimiter == ";" else ".",
        notes=notes,
    )


def _first_line_below(header: Record, head: list[str], first_line: int, width: int) -> int:
    """A blank line under the header is no row, unless it is a cell of the only column."""
    line = header[0] + 1 + sum(cell.count("\n") for cell in header[1])
    blanks = itertools.takewhile(lambda text: not text.strip(" \n"), head[line - first_line :])
    return line + (width > 1) * len(list(blanks))


def _read_body(
    content: bytes, start: int, line: int, delimiter: str, width: int, path: str
) -> Grid:
    tail = content[max(start, len(content) - 4096) :]
    end = _offset(content, 1, len(content) - len(tail) + len(tail.rstrip(b"\n \x1a")))
    grid = split_regular(content, start, end, delimiter, width, path, line)
    return grid or gather(split(_lines(content, start), delimiter, path, line), width, path)
