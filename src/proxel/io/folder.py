"""Parquet files as training data that stays on Dask's workers."""

import collections
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from pyarrow import ArrowException, dataset, parquet

from proxel.arrays import Array, Matrix
from proxel.distributed.collections import from_pieces, map_pieces
from proxel.frames.cells import category_text
from proxel.frames.features import Encoding, Feature, Reading
from proxel.frames.order import Order
from proxel.io.columnar import folder_columns, from_arrow, open_folder, written_schema
from proxel.io.columns import Columns
from proxel.io.datasets import Dataset, Roles, feature_places, read_role, role_feature
from proxel.io.faults import Faults, Tally, tally_notes
from proxel.io.features import (
    category_notes,
    check_categories,
    encode_features,
    is_filler,
    note_codes,
    read_numbers,
    share_decimal,
)
from proxel.io.limits import MOST_CLASSES
from proxel.io.table import ReadOptions, Table
from proxel.io.targets import as_labels, decide_task, has_text_labels, number_type

_PIECE_VALUES = 4_000_000  # Row groups are joined up to this size.


class _Piece(NamedTuple):
    path: str
    groups: list[int]
    first_row: int
    rows: int
    options: ReadOptions
    keys: dict[str, Any]  # The columns that the names of its folders give, as in `g=u`.

    def read(self) -> Table:
        try:
            file = parquet.ParquetFile(self.path)
            content = file.read_row_groups(self.groups, use_threads=False)
            for name, value in self.keys.items():
                if name not in content.column_names:
                    content = content.append_column(name, pa.repeat(value, content.num_rows))
            table = from_arrow(content, written_schema(file.metadata), self.path, self.options)
        except (ArrowException, OSError) as error:
            raise ValueError(f"{self.path} cannot be read on a worker: {error}") from None
        table.first_row = self.first_row
        return table


class _Plan(NamedTuple):
    """The columns in use, the target first, with how the first file has them; None for text."""

    readings: dict[str, Reading | None]
    roles: Roles
    notes: list[str]
    others: dict[str, Feature]


@dataclass(frozen=True)
class _Categories:
    """How many rows have each category of a column, and the order that the files declare."""

    counts: collections.Counter[str]
    order: Order

    def __add__(self, other: "_Categories") -> "_Categories":
        return _Categories(self.counts + other.counts, self.order | other.order)


def _pieces(path: str, options: ReadOptions) -> list[_Piece]:
    pieces: list[_Piece] = []
    try:
        found = open_folder(path)
        for fragment in sorted(found.get_fragments(), key=lambda each: each.path):
            file, given = fragment.path, dataset.get_partition_keys(fragment.partition_expression)
            keys = {
                each.name: pa.scalar(given.get(each.name), each.type)
                for each in folder_columns(found)
            }
            layout = parquet.read_metadata(file)
            size = _PIECE_VALUES
            row = 0
            for group in range(layout.num_row_groups):
                if rows := layout.row_group(group).num_rows:
                    if size + rows * layout.num_columns > _PIECE_VALUES:
                        pieces.append(_Piece(file, [], row, 0, options, keys))
                        size = 0
                    last = pieces[-1]
                    pieces[-1] = last._replace(groups=[*last.groups, group], rows=last.rows + rows)
                    size, row = size + rows * layout.num_columns, row + rows
    except ArrowException as error:
        raise ValueError(
            f"{path} holds a file that is damaged or is not Parquet: {error}"
        ) from None
    if not pieces:
        raise ValueError(f"{path} holds no Parquet rows.")
    return pieces


def _folder_names(pieces: list[_Piece]) -> pa.Table:
    """The columns that folders give, with each value about as often as among all rows."""
    rows = np.array([each.rows for each in pieces])
    turns = np.arange(len(pieces)).repeat(np.ceil(rows * min(10_000 / rows.sum(), 1)).astype(int))
    values = {name: pa.array([each.keys[name] for each in pieces]) for name in pieces[0].keys}
    return pa.table({name: column.take(turns) for name, column in values.items()})


def _is_text_target(columns: Columns, place: int, task: str | None) -> bool:
    return has_text_labels(columns, place, task) or (
        task == "classification" and not columns[place].is_typed
    )


def _plan(piece: _Piece, roles: Roles, folder_names: pa.Table) -> _Plan:
    table = piece.read()
    columns, (target, others, places) = Columns(table), feature_places(table, roles)
    texts = {table.require(name, "for --text") for name in roles.text}
    places = [place for place in places if not is_filler(columns, place)]
    if not places:
        raise ValueError(f"{table.path} has no column to predict from.")
    readings, keys = {}, folder_names.column_names
    of_folders = Columns(from_arrow(folder_names, pa.schema([]), piece.path, piece.options))
    for place in target, *places:
        name = table.names[place]
        is_guessed_key = name in keys and not columns[place].is_categorical
        seen, at = (of_folders, keys.index(name)) if is_guessed_key else (columns, place)
        is_text = place in texts or (
            _is_text_target(seen, at, roles.task) if place == target else seen.is_text(at)
        )
        readings[name] = None if is_text else seen.parsed(at).reading
        if not (is_text or is_guessed_key or place == target):
            note_codes(columns, place)
    notes = table.notes + of_folders.table.notes
    known = {role: role_feature(columns, place) for role, place in others.items()}
    return _Plan(readings, roles, notes, known)


def _columns(piece: _Piece, plan: _Plan) -> tuple[Columns, Faults, list[Any], list[Array]]:
    """Each column's numbers or its categories and codes, and those of the other roles."""
    table, roles = piece.read(), plan.roles
    readings = {
        table.require(name, "which the first file has"): reading
        for name, reading in plan.readings.items()
    }
    columns = Columns(table, {place: each for place, each in readings.items() if each})
    read: list[Any] = []
    faults = Faults(table, roles.missing)
    verbatim = {table.find(name) for name in roles.text}
    for place, reading in readings.items():
        if reading is None:
            read.append(
                columns[place].categories(place in verbatim or columns[place].is_categorical)
            )
            faults.in_column(place, read[-1][1] < 0, len(read) > 1, "category")
        else:
            read.append(read_numbers(columns, place, faults, can_fill=bool(read)))
    numbers = [
        read_role(columns, table.require(name, f"for --{role}"), role, faults)
        for role, name in roles.numbers.items()
    ]
    return columns, faults, read, numbers


def _summary(piece: _Piece, plan: _Plan) -> tuple[int, list[Tally], list[Any], set[float]]:
    """The rows kept, the faults, each column's counts or sums, and the target's values."""
    source, faults, columns, _ = _columns(piece, plan)
    kept = faults.is_kept
    summaries = []
    values = set()
    for name, column in zip(plan.readings, columns, strict=True):
        if isinstance(column, tuple):
            counts = np.bincount(column[1][kept] + 1, minlength=len(column[0]) + 1)[1:]
            used = +collections.Counter(dict(zip(column[0], counts.tolist(), strict=True)))
            cells = source[source.table.require(name, "which the first file has")]
            summaries.append(_Categories(used, cells.order))
        else:
            summaries.append(np.array([np.nansum(column[kept]), np.isfinite(column[kept]).sum()]))  # type: ignore[arg-type]
    if not isinstance(columns[0], tuple):
        values = set(np.unique(columns[0][kept])[: MOST_CLASSES + 1].tolist())
    return int(kept.sum()), faults.tallies, summaries, values


def _encoded(
    piece: _Piece, plan: _Plan, features: list[Feature], labels: Mapping[Any, object] | None
) -> tuple[Matrix, ...]:
    columns, faults, (target, *_), numbers = _columns(piece, plan)
    X, kept = encode_features(columns, features, Faults(columns.table, "fill")), faults.is_kept
    y = np.array(target[0], object)[target[1][kept]] if isinstance(target, tuple) else target[kept]
    y = y if labels is None else np.array([labels[value] for value in y])
    return X[kept] if sp.issparse(X) or not kept.all() else X, y, *(each[kept] for each in numbers)


def _feature(path: str, name: str, reading: Reading | None, total: Any) -> Feature:
    if reading:
        fill = float(total[0] / max(total[1], 1))
        return Feature(name=name, categories=None, fill=fill, reading=reading)
    categories = total.order.arrange(total.counts, category_text)
    check_categories(path, name, categories)
    return Feature(
        name=name,
        categories=categories,
        fill=int(np.argmax([total.counts[each] for each in categories] or [0])),
    )


def partitioned_data(path: str, options: ReadOptions, roles: Roles, notes: list[str]) -> Dataset:
    """Like `training_data`, with Dask arrays. The first file decides which columns hold text."""
    pieces = _pieces(path, options)
    (plan,) = map_pieces(_plan, pieces[:1], roles, _folder_names(pieces))
    lengths = []
    totals = None
    tallies = []
    values: set[float] = set()
    for kept, faults, summaries, distinct in map_pieces(_summary, pieces, plan):
        lengths.append(kept)
        totals = (
            summaries if totals is None else [a + b for a, b in zip(totals, summaries, strict=True)]
        )
        values |= distinct if len(values) <= MOST_CLASSES else set()
        tallies += faults
    if totals is None or not sum(lengths):
        raise ValueError(f"{path}: every row has a missing value.")
    notes += plan.notes + tally_notes(tallies)
    target = next(iter(plan.readings))
    has_text = plan.readings[target] is None
    features = [
        _feature(path, name, reading, total)
        for (name, reading), total in zip(plan.readings.items(), totals, strict=True)
    ][1:]
    share_decimal(features)
    for each in features:
        notes += category_notes(each["name"], each["categories"] or [], sum(lengths))
    targets = np.array(sorted(totals[0].counts if has_text else values))
    task, reason = decide_task(targets, has_text, sum(lengths), roles.task, notes)
    labels = None
    if task == "classification" and not has_text:
        labels = dict(zip(targets.tolist(), as_labels(targets), strict=True))
    elif has_text and totals[0].order.values and (kind := number_type(totals[0].counts)):
        labels = {text: kind(text) for text in totals[0].counts}
    width = sum(1 if each["categories"] is None else len(each["categories"]) for each in features)
    shapes = [(width,), (), *[()] * len(roles.numbers)]
    X, y, *others = from_pieces(_encoded, pieces, (plan, features, labels), lengths, shapes)
    encoding = Encoding(target=target, features=features, first_index=0, means=None)
    encoding["roles"], numbers = plan.others, dict(zip(roles.numbers, others, strict=True))
    return Dataset(X=X, y=y, numbers=numbers, encoding=encoding, task=task, reason=reason)
