"""LIBSVM files, split and converted by Arrow a block at a time."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from proxel.arrays import Array
from proxel.io.limits import MOST_FEATURE_INDEX
from proxel.io.source import Source
from proxel.io.table import ReadOptions, Table
from proxel.io.text import open_text

_BLOCK = 2**21
_IGNORED = re.compile(r"#.*|(?<=\s)qid:\S*")
_PAIR = re.compile(r"(\d+):(\S*)", re.ASCII)

# Each row's line, label and number of entries; then all entries' indices and values.
Block = tuple[Array, pa.Array, Array, Array, Array]


def _blocks(stream: IO[str]) -> Iterator[str]:
    while text := stream.read(_BLOCK):
        text += stream.readline()
        yield _IGNORED.sub("", text) if "#" in text or "qid:" in text else text


def _parse(text: str) -> Block:
    """Raises ArrowInvalid on anything unusual."""
    lines = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([text]), "\n").flatten())
    used = np.flatnonzero(pc.binary_length(lines).to_numpy())
    rows = pc.ascii_split_whitespace(lines.take(used))
    words, starts = rows.flatten(), rows.offsets.to_numpy()
    is_pair = np.ones(len(words), bool)
    is_pair[starts[:-1]] = False
    labels, halves = words.take(starts[:-1]), pc.split_pattern(words.filter(pa.array(is_pair)), ":")
    if (np.diff(halves.offsets.to_numpy()) != 2).any() or pc.any(
        pc.match_substring_regex(labels, "[:,]")
    ).as_py():
        raise pa.ArrowInvalid
    flat = halves.flatten()
    indices = pc.cast(flat.take(np.arange(0, len(flat), 2)), pa.uint32()).to_numpy()
    if indices.max(initial=0) > MOST_FEATURE_INDEX:
        raise pa.ArrowInvalid
    values = pc.cast(flat.take(np.arange(1, len(flat), 2)), pa.float64()).to_numpy()
    return used, labels, np.diff(starts) - 1, indices.view(np.int32), values


def _parse_with_care(text: str, path: str, first_line: int) -> Block:
    """Names the first fault. A value that cannot be read becomes NaN, and a missing label empty."""
    used = []
    labels = []
    counts = []
    indices = []
    values = []
    for number, line in enumerate(text.split("\n")):
        if not (words := line.strip("\x1a").split()):
            continue
        label = "" if ":" in words[0] else words.pop(0)
        where = f"{path}, line {first_line + number}"
        if "," in label:
            raise ValueError(
                f"{where}, column 1: {label[:40]!r} is not one label. For CSV, pass --format csv."
            )
        for column, word in enumerate(words, start=2):
            if not (pair := _PAIR.fullmatch(word)):
                raise ValueError(
                    f"{where}, column {column}: {word[:40]!r} is not an index:value pair."
                )
            if len(pair[1]) > 18 or int(pair[1]) > MOST_FEATURE_INDEX:
                raise ValueError(
                    f"{where}, column {column}: the feature index {pair[1][:40]} is above the "
                    f"limit of {MOST_FEATURE_INDEX:,}. Renumber the features."
                )
            indices.append(int(pair[1]))
            values.append(_number(pair[2]))
        used.append(number)
        labels.append(label)
        counts.append(len(words))
    return (
        np.array(used, int),
        pa.array(labels, pa.string()),
        np.array(counts, int),
        np.array(indices, np.int32),
        np.array(values),
    )


def _number(text: str) -> float:
    try:
        return float(text.replace("\u2212", "-").replace("_", "?"))
    except ValueError:
        return math.nan


def read_libsvm(source: Source, options: ReadOptions) -> Table:
    path = source.name
    parts = []
    line = 1
    # Only comments can tell the 8-bit encodings apart.
    with open_text(source, options.encoding) as stream:
        line += sum(1 for _ in zip(range(options.skip_rows or 0), stream, strict=False))
        for text in _blocks(stream):
            try:
                used, *rest = _parse(text)
            except pa.ArrowInvalid:
                used, *rest = _parse_with_care(text, path, line)
            parts.append((used + line, *rest))
            line += text.count("\n")
    if not sum(len(part[0]) for part in parts):
        raise ValueError(f"{path} is empty.")
    lines, counts, indices, values = (
        np.concatenate([part[k] for part in parts]) for k in (0, 2, 3, 4)
    )
    first = int(indices.min(initial=1) > 0)
    indices -= first
    shape, pointers = (len(lines), int(indices.max(initial=0)) + 1), np.append(0, np.cumsum(counts))
    matrix = sp.csr_array(
        (values, indices, pointers.astype(np.int32 if len(values) < 2**31 else int)), shape
    )
    labels = pa.chunked_array([part[1] for part in parts], pa.string())
    table = Table(
        path=path,
        rows=len(lines),
        names=["label"],
        columns=[labels],
        lines=lines,
        matrix=matrix,
        first_index=first,
        target="label",
        decimal=".",
    )
    _refuse_repeats(table)
    return table


def _refuse_repeats(table: Table) -> None:
    matrix = table.matrix
    if matrix.has_canonical_format:
        return
    matrix.sort_indices()
    rows = np.repeat(np.arange(table.rows), np.diff(matrix.indptr))
    for place in np.flatnonzero((np.diff(matrix.indices) == 0) & (np.diff(rows) == 0))[:1]:
        index = str(matrix.indices[place] + table.first_index)
        raise ValueError(
            f"{table.where(rows[place], index)}: the feature appears twice in the row."
        )
