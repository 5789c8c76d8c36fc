"""A table as rows for a fitted model to predict."""

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator

from proxel.arrays import Array, Matrix
from proxel.frames.features import Encoding, numeric_features
from proxel.io.columns import Columns
from proxel.io.datasets import read_labels, read_role
from proxel.io.faults import Faults, clean_matrix
from proxel.io.features import encode_features, known_readings
from proxel.io.table import Table


class NewRows(NamedTuple):
    """The matrix of all rows, whether each is usable, and further columns by their role."""

    X: Matrix
    is_kept: Array
    numbers: dict[str, Array]
    strata: Array | None


def encoding_of(model: BaseEstimator) -> Encoding:
    """For a model fitted in Python, its columns by name if it has names, or else by position."""
    if hasattr(model, "encoding_"):
        return model.encoding_
    names = getattr(model, "feature_names_in_", None)
    features = None if names is None else numeric_features(names)
    return Encoding(target=None, features=features, first_index=-1, means=None)


def numbered_as_trained(table: Table, encoding: Encoding) -> Table:
    """Without a header, a table that lacks the target has its later columns one place early."""
    count = encoding.get("columns")
    if count is None or table.matrix is not None or table.has_header:
        return table
    names = [str(k + 1) for k in range(count)]
    if table.rows > 1 and [cells.text_at(0) for cells in table.cells] == names and count > 2:
        table.notes.append(f"{table.path}: {table.line(0)} counts the columns, and is skipped.")
        return table.take(np.arange(1, table.rows), keeps_places=False)
    if len(table.names) == count - 1:
        names.remove(encoding["target"] or "")
        return dataclasses.replace(table, names=names)
    used = [each["name"] for each in encoding["features"] or []]
    if len(table.names) == len(used):
        return dataclasses.replace(table, names=used)
    if len(table.names) < count:
        raise ValueError(
            f"{table.path} has {len(table.names)} columns without names, but the model was fitted "
            f"on {count}, of which {len(used)} are features."
        )
    return table


def columns_for(table: Table, encoding: Encoding) -> Columns:
    """The table's columns, to be read as the model read its own."""
    features = [*(encoding["features"] or []), *encoding.get("roles", {}).values()]
    return Columns(table, known_readings(table, features))


def new_rows(
    columns: Columns,
    encoding: Encoding,
    width: int,
    missing: str,
    taken: Collection[int | None],
    roles: Collection[str] = (),
    with_strata: bool = False,
) -> NewRows:
    """For a model of `width` features. If it has no names, it uses the columns not `taken`."""
    table, features = columns.table, encoding["features"]
    faults, numbers = Faults(table, missing), {}
    for role in roles:
        place = table.require(encoding["roles"][role]["name"], f"the model's {role}")
        numbers[role] = read_role(columns, place, role, faults)
    strata = read_labels(columns, encoding["strata"], "strata", faults) if with_strata else None
    if table.matrix is None:
        if features is None:
            names = [
                name
                for place, name in enumerate(table.names)
                if name and place not in taken and not table.is_index(place)
            ]
            features = numeric_features(names)
            table.notes.append(
                "The model has no column names, so columns are taken in their order."
            )
        X = encode_features(columns, features, faults)
        if faults.filled and any(np.isnan(feature["fill"]) for feature in features):
            raise ValueError("This model has no values to fill with. Pass --missing drop.")
        X = X if faults.is_kept.all() or sp.issparse(X) else np.nan_to_num(X)
    elif features is not None and any(feature["categories"] for feature in features):
        raise ValueError(
            f"The model reads named columns with text, which {table.path} does not have."
        )
    else:
        X = clean_matrix(table, faults, encoding["means"])
        if table.lines is not None:
            X = _aligned(
                table,
                X,
                encoding["first_index"] if features is None and encoding["means"] is None else -1,
                width,
            )
    if X.shape[1] != width:
        raise ValueError(f"{table.path} has {X.shape[1]} features, but the model has {width}.")
    faults.report()
    return NewRows(X, faults.is_kept, numbers, strata)


def _aligned(table: Table, X: Matrix, first_index: int, width: int) -> Matrix:
    """A LIBSVM file's matrix in the model's columns. A `first_index` of -1 is the file's own."""
    shift = 0 if first_index < 0 else table.first_index - first_index
    if shift < 0:
        raise ValueError(f"{table.path} has a feature 0, but the model's features start at 1.")
    X = sp.csr_array((X.data, X.indices + shift, X.indptr), (table.rows, X.shape[1] + shift))
    if X.shape[1] > width:
        table.notes.append(f"Features beyond the model's {width} are ignored.")
    X.resize(table.rows, width)
    return X
