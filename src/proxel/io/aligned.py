"""Columns that spaces separate or align, as R, pandas and terminals print them."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from proxel.frames.features import loose
from proxel.io.header import SAMPLE, TOP, Record, has_row_names, usual_width
from proxel.io.table import ReadOptions

_QUOTED = r'"((?:[^"\\]|\\.|"")*)"(?!\S)'
_RULE = re.compile(r"[-=+| ]*[-=]{2}[-=+| ]*")

Splitter = Callable[[str], list[str]]


def _by_pattern(bare: str) -> Splitter:
    pattern = re.compile(f"{_QUOTED}|({bare})", re.ASCII)
    return lambda line: [
        word or quoted.replace('\\"', '"').replace('""', '"')
        for quoted, word in pattern.findall(line)
    ]


_words, _phrases = _by_pattern(r"\S+"), _by_pattern(r"\S+(?: \S+)*")


def _by_single_spaces(line: str) -> list[str]:
    """As a CSV writer does it, so that two spaces enclose an empty cell."""
    line = line.replace("\t", " ")
    return [
        (_words(cell) or [""])[0] for cell in re.findall(r'("(?:[^"]|"")*"|[^ ]*) ', line + " ")
    ]


def _by_position(lines: Sequence[str]) -> Splitter:
    """Cut where every line has a space, unless that parts a name or a value from its column."""
    lines = [line.expandtabs() for line in lines]
    header, *body = lines
    used = "".join(
        "x" if any(each != " " for each in column) else " "
        for column in itertools.zip_longest(*lines, fillvalue=" ")
    )
    spans = [list(found.span()) for found in re.finditer("x+", used)]
    for k in reversed(range(1, len(spans))):
        left, right = slice(*spans[k - 1]), slice(*spans[k])
        is_close = (
            right.start - left.stop == 1 and header[left.stop - 1 : right.start + 1].count(" ") == 1
        )
        is_hollow = any(not any(line[part].strip() for line in body) for part in (left, right))
        if not header[right].strip() or (is_close and is_hollow):
            spans[k - 1][1] = spans.pop(k)[1]
    return lambda line: [line.expandtabs()[start:end].strip() for start, end in spans]


def names_in(lines: Sequence[str], expected: Sequence[str]) -> list[int]:
    """For each line, how many expected names stand in it between spaces."""
    names = {f" {loose(name)} " for name in expected}
    texts = (f" {loose(line.replace(chr(34), ' '))} " for line in lines)
    return [sum(name in text for name in names) for text in texts]


def are_columns(lines: Sequence[str]) -> bool:
    """Whether spaces part these lines into columns, and are not within one column's text."""
    rows = [(0, words) for line in lines if (words := _words(line))]
    width, count = usual_width(rows)
    is_named_once = bool(rows) and len(rows[0][1]) == 1 and not lines[0].startswith(('"', " "))
    is_padded = any(re.search(r"\S  +\S", line) for line in lines)
    return width > 1 and (is_padded or 2 * count > len(rows)) and not (is_named_once and width == 2)


def are_tabs_white_space(lines: Sequence[str]) -> bool:
    """Whether spaces part columns as tabs do, so that a tab is not the only delimiter.

    Any white space must give more columns than tabs alone, in at least as many lines. Spaces within
    a cell can do so too, so either they must be padding, or the tabs must come and go.
    """
    rows = [line.strip(" \n") for line in lines if line.strip()]
    rows = list(itertools.dropwhile(lambda line: "\t" not in line, rows))
    width, count = usual_width([(0, line.split("\t")) for line in rows])
    # Below a header that is not padded, two spaces between words may belong to one cell.
    gap = r"\S  +\S" if rows and "  " in rows[0] else r"\d  +[-+.\d]"
    is_padded = 2 * sum(bool(re.search(gap, line)) for line in rows) > len(rows)
    for splitter in _words, _phrases:
        spaced_width, spaced_count = usual_width([(0, splitter(line)) for line in rows])
        is_as_regular = spaced_count >= count if is_padded else spaced_count == len(rows) > count
        if spaced_width > width and is_as_regular:
            return True
    return False


def _fit(rows: Sequence[list[str]], options: ReadOptions) -> bool:
    """Whether the rows have a cell for each name, and no expected name is cut up or joined."""
    header, *body = rows
    if options.has_header:
        whole = len(set(map(loose, header)) & set(map(loose, options.expected)))
        if whole < names_in([" ".join(header)], options.expected)[0]:
            return False
        if has_row_names(header, body[:SAMPLE]):
            header = ["", *header]
    return all(len(row) == len(header) for row in body)


def split_aligned(text: str, path: str, first_line: int, options: ReadOptions) -> Iterator[Record]:
    """Each row with its line. A title stays in one cell."""
    numbered = [
        (number, line)
        for number, line in enumerate(text.split("\n"), first_line)
        if not _RULE.fullmatch(line.expandtabs())
    ]
    filled = [(number, line) for number, line in numbered if line.strip()]
    if not filled:
        return
    lines, first = [line for _, line in filled], 0
    if options.skip_rows is None and options.has_header:
        hits = names_in(lines[:TOP], options.expected)
        first = max(range(len(hits)), key=lambda k: (hits[k], k * bool(hits[k] and k < 5)))
    lines = lines[first:]
    splitter = _choose(lines, options)
    if splitter is None:
        width = usual_width([(0, _words(line)) for line in lines[:SAMPLE]])[0]
        number, line = next(
            (each for each in filled[first:] if len(_words(each[1])) != width), filled[first]
        )
        raise ValueError(
            f"{path}, line {number}: spaces part the row into {len(_words(line))} cells and most "
            f"others into {width}, and the columns are not aligned. Quote cells that hold spaces, "
            "write NA for empty ones, or see --delimiter and --skip-rows."
        )
    for number, line in numbered:
        yield number, splitter(line) if number >= filled[first][0] and line.strip() else [line]


def _choose(lines: Sequence[str], options: ReadOptions) -> Splitter | None:
    def fits(splitter: Splitter) -> bool:
        return len(splitter(lines[-1])) > 1 and _fit(list(map(splitter, lines)), options)

    by_position = _by_position(lines) if len(lines) > 1 else _words
    # One word too many in every row is a name of the row only if it stands left of the header.
    is_indented = lines[0][0].isspace() or len(_words(lines[0])) == len(_words(lines[-1]))
    splitters = [_words, _phrases, _by_single_spaces, by_position]
    if not is_indented and any("  " in line or "\t" in line for line in lines[:SAMPLE]):
        splitters = [_phrases, _by_single_spaces, by_position, _words]
    if max(len(_words(line)) for line in lines[:SAMPLE]) == 1:
        return _words
    for splitter in splitters:
        is_cut_up = splitter is by_position and any(
            re.search(r"\d +[-+]?\d+(\.\d+)?$", cell) and not re.search(r"[^-+\d. ]", cell)
            for cell in splitter(lines[-1]) + splitter(lines[len(lines) // 2])
        )
        if not is_cut_up and fits(splitter):
            return splitter
    return None
