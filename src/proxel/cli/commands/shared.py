"""From flags to a table, to training data and to an estimator."""

import reprlib
import sys
from collections.abc import Iterable
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.cli.commands.objective import check_objective
from proxel.cli.reporting import say
from proxel.frames.features import Encoded
from proxel.io.atomic import descriptor_of
from proxel.io.datasets import Dataset, Roles, training_data
from proxel.io.readers import read_table
from proxel.io.table import Caution, ReadOptions
from proxel.runtime.memory import shortage

_MOST_UNUSED = 2**20  # A sparse matrix with more columns is cut down to those in use.
# The flags whose columns become `Dataset.numbers`.
_NUMBER_COLUMNS = "weights", "offset", "exposure", "event", "entry"


def read_options(flags: SimpleNamespace, expected: Iterable[str | None]) -> ReadOptions:
    return ReadOptions(
        **{
            name: getattr(flags, name)
            for name in (
                "format",
                "encoding",
                "delimiter",
                "decimal",
                "date_order",
                "sheet",
                "skip_rows",
            )
        },
        has_header=not flags.no_header,
        expected=tuple(filter(None, expected)),
    )


def print_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"{'Warning' if isinstance(note, Caution) else 'Note'}: {note}", is_aside=True)


def is_standard_output(path: str | None) -> bool:
    return path == "-" or (path is not None and descriptor_of(path) == 1)


def roles_of(flags: SimpleNamespace) -> Roles:
    """Also checks the flags of the objective, before a large file is read."""
    task = check_objective(flags)
    cluster = getattr(flags, "cluster", None)
    labels = {"strata": flags.strata, "cluster": () if cluster is None else (cluster,)}
    return Roles(
        target=flags.time or flags.target,
        numbers={
            role: name for role in _NUMBER_COLUMNS if (name := getattr(flags, role)) is not None
        },
        labels={role: names for role, names in labels.items() if names},
        ignore=flags.ignore,
        text=flags.text,
        task=task,
        missing=flags.missing,
    )


def read_training_data(
    flags: SimpleNamespace, is_distributed: bool = False
) -> tuple[Dataset, list[str]]:
    """The data, and the notes that were printed about it."""
    roles = roles_of(flags)
    notes: list[str] = []
    numbers = (
        name.partition("=")[0] if role == "event" else name for role, name in roles.numbers.items()
    )
    options = read_options(
        flags, [roles.target, *numbers, *flags.strata, *roles.ignore, *roles.text]
    )
    try:
        if is_distributed:
            from proxel.io.folder import partitioned_data

            data = partitioned_data(flags.data, options, roles, notes)
        else:
            table = read_table(flags.data, options)
            notes = table.notes
            data = training_data(table, roles)
            places = [table.require(name, "for --unpenalised") for name in flags.unpenalised]
            flags.unpenalised = [table.names[place] for place in places]
        if "cluster" in roles.labels:
            notes.append(f"Column {flags.cluster!r} labels the clusters, and is no feature.")
        texts = [
            f"{each['name']!r} ({len(each['categories'])})"
            for each in data.encoding["features"] or []
            if each["categories"] is not None
        ]
        if texts:
            notes.append(
                f"Text columns, one-hot encoded: "
                f"{', '.join(texts[:20])}{', ...' * (len(texts) > 20)}."
            )
    finally:
        print_notes(notes)
    features = [each["name"] for each in data.encoding["features"] or []]
    for name in flags.unpenalised:
        if name not in features:
            raise ValueError(
                f"--unpenalised {name!r} is not among the features, {reprlib.repr(features)}."
            )
    return data, notes


def columns_in_use(data: Dataset) -> tuple[Matrix, Array | None]:
    """The matrix to fit and, if it has been cut down, its columns. Refuses what would not fit."""
    X, used = data.X, None
    if sp.issparse(X) and X.shape[1] > _MOST_UNUSED and data.encoding["features"] is None:
        used, indices = np.unique(X.indices, return_inverse=True)
        X = sp.csr_array(
            (X.data, indices.astype(X.indices.dtype), X.indptr), (X.shape[0], len(used))
        )
    classes = (
        len(set(data.y)) if data.task == "classification" and isinstance(data.y, np.ndarray) else 1
    )
    if classes > 2 and (
        lack := shortage(f"A fit of {classes:,} classes", 10 * sum(X.shape) * classes)
    ):
        raise ValueError(f"{lack}. Is the target right? See also --task.")
    features = data.encoding["features"]
    return X if features is None else Encoded(X, features), used


def shows_progress(flags: SimpleNamespace) -> bool:
    return sys.stderr.isatty() if flags.progress is None else flags.progress
