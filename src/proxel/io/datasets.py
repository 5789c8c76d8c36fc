"""A table as training data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array
from proxel.frames.features import Encoding, Feature
from proxel.io.columns import Columns
from proxel.io.events import check_event_value, read_events, split_event
from proxel.io.faults import Faults, clean_matrix
from proxel.io.features import learn_features, read_numbers, share_decimal
from proxel.io.table import Table
from proxel.io.targets import as_labels, decide_task, has_text_labels, spelt_labels


@dataclass(frozen=True, kw_only=True)
class Roles:
    """What the user has said about the columns. A `task` of None is guessed from the target.

    Attributes
    ----------
    numbers
        Columns of numbers that are not features, by their flag's name, such as "weights". That of
        "event" may be given as `COLUMN=VALUE`.
    labels
        Columns that put the rows into groups, by their flag's name, such as "strata".
    """

    target: str | None = None
    numbers: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    task: str | None = None
    missing: str = "error"


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset:
    """`numbers` and `labels` have the kept rows of the columns that `Roles` names so."""

    X: Any
    y: Any
    numbers: Mapping[str, Any]
    encoding: Encoding
    task: str
    reason: str
    labels: Mapping[str, Array] = field(default_factory=dict)

    @property
    def weights(self) -> Any:
        return self.numbers.get("weights")


def read_role(columns: Columns, place: int, role: str, faults: Faults) -> Array:
    values = read_numbers(columns, place, faults, can_fill=False)
    if role == "weights" and len(rows := np.flatnonzero(values < 0)):
        cell = columns.table.cell(rows[0], place)
        raise ValueError(f"{cell}: the weight {values[rows[0]]:g} is negative.")
    if role == "exposure" and len(rows := np.flatnonzero(values <= 0)):
        cell = columns.table.cell(rows[0], place)
        raise ValueError(f"{cell}: the exposure {values[rows[0]]:g} is not positive.")
    return values


def read_labels(columns: Columns, names: Sequence[str], role: str, faults: Faults) -> Array:
    """The texts of some columns, side by side."""
    found = []
    for name in names:
        place = columns.table.require(name, f"for --{role}")
        texts, codes = columns[place].categories(columns[place].is_categorical)
        faults.in_column(place, codes < 0, can_fill=False, kind="category")
        found.append(np.array([*texts, ""], object)[codes])
    return np.column_stack(found)


def _check_entries(table: Table, place: int, entries: Array, times: Array) -> None:
    if len(rows := np.flatnonzero(entries >= times)):
        raise ValueError(
            f"{table.cell(rows[0], place)}: the entry {entries[rows[0]]:g} is not before the "
            f"row's time, {times[rows[0]]:g}."
        )


def feature_places(table: Table, roles: Roles) -> tuple[int, dict[str, int], list[int]]:
    """The columns of the target, of the other roles, and of the features."""
    if (name := roles.target or table.target) is None:
        raise ValueError(
            f"Name the column to predict with --target. {table.path} has {table.listing()}."
        )
    owners = {(target := table.require(name, "the target")): "target"}
    names = dict(roles.numbers)
    if "event" in names:
        names["event"] = split_event(table, names["event"])[0]
    others = {role: table.require(name, f"for --{role}") for role, name in names.items()}
    for role, place in others.items():
        if owners.setdefault(place, role) != role:
            raise ValueError(f"--{role} and --{owners[place]} name the same column.")
    taken = {*owners, *(table.require(name, "for --ignore") for name in roles.ignore)}
    for role, own in roles.labels.items():
        taken |= {table.require(name, f"for --{role}") for name in own}
    wanted = {table.find(name) for name in roles.text}
    for place, name in enumerate(table.names):
        if table.is_index(place) and place not in taken and place not in wanted:
            taken.add(place)
            table.notes.append(f"Column {name!r} is the stored index of a frame, and is left out.")
    return target, others, [place for place in range(len(table.names)) if place not in taken]


def role_feature(columns: Columns, place: int) -> Feature:
    name, reading = columns.table.names[place], columns.parsed(place).reading
    return Feature(name=name, categories=None, fill=np.nan, reading=reading)


def training_data(table: Table, roles: Roles) -> Dataset:
    columns, (target, others, places) = Columns(table), feature_places(table, roles)
    faults = Faults(table, roles.missing)
    as_text = {table.require(name, "for --text") for name in roles.text}
    is_verbatim = target in as_text and roles.task != "regression"
    if has_text := is_verbatim or has_text_labels(columns, target, roles.task):
        y = columns[target].categories(is_verbatim or columns[target].is_categorical)[1]
        faults.in_column(target, y < 0, can_fill=False, kind="class")
    else:
        y = read_numbers(columns, target, faults, can_fill=False)
    plain = {role: place for role, place in others.items() if role != "event"}
    numbers = {role: read_role(columns, place, role, faults) for role, place in plain.items()}
    labels = {role: read_labels(columns, own, role, faults) for role, own in roles.labels.items()}
    encoding = Encoding(
        target=table.names[target], features=None, first_index=table.first_index, means=None
    )
    if "event" in others:
        value = split_event(table, roles.numbers["event"])[1]
        if value is not None:
            check_event_value(columns, others["event"], value)
            encoding["event"] = value
        numbers["event"] = read_events(columns, others["event"], value, faults)
    if "entry" in others:
        _check_entries(table, others["entry"], numbers["entry"], y)
    if "strata" in labels:
        encoding["strata"] = [
            table.names[table.require(name, "")] for name in roles.labels["strata"]
        ]
    read = others if has_text or table.matrix is not None else {"target": target} | others
    encoding["roles"] = {role: role_feature(columns, place) for role, place in read.items()}
    if table.matrix is None:
        columns.read_ahead([place for place in places if place not in as_text])
        features, X = learn_features(columns, places, as_text, faults)
        encoding["features"] = features
        share_decimal([*features, *encoding["roles"].values()])
        if not table.has_header:
            encoding["columns"] = len(table.names)
    else:
        if not sp.issparse(table.matrix):
            is_known = np.isfinite(table.matrix)
            encoding["means"] = table.matrix.sum(axis=0, where=is_known) / np.maximum(
                is_known.sum(axis=0), 1
            )
        X = clean_matrix(table, faults, encoding["means"])
    faults.report()
    if not (kept := faults.is_kept).any():
        raise ValueError(f"{table.path}: every row has a missing value.")
    if not kept.all():
        X = X[kept]
        y = y[kept]
        numbers = {role: each[kept] for role, each in numbers.items()}
        labels = {role: each[kept] for role, each in labels.items()}
    is_quantity = table.declares_classes and target in table.declared
    task, reason = decide_task(np.unique(y), has_text, len(y), roles.task, table.notes, is_quantity)
    if task == "classification":
        # LIBSVM's labels are numbers by definition, so that +1 is 1.
        is_spelt = has_text or not (columns[target].is_typed or table.matrix is not None)
        y = spelt_labels(columns, target, kept, is_verbatim) if is_spelt else as_labels(y)
    return Dataset(
        X=X, y=y, numbers=numbers, encoding=encoding, task=task, reason=reason, labels=labels
    )
