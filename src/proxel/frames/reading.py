"""From a data frame to a matrix. Arrow is imported only for a frame with more than numbers."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.frames.features import (
    Encoded,
    Feature,
    assemble,
    loose,
    match,
    numeric_features,
    summarise,
)
from proxel.frames.indexes import index_names, is_unnamed_index


def is_frame(X: object) -> bool:
    return hasattr(X, "columns") and hasattr(X, "shape")


def _is_arrow(frame: Any) -> bool:
    return hasattr(type(frame), "column_names")


def _all_names(frame: Any) -> list[object]:
    return list(frame.column_names if _is_arrow(frame) else frame.columns)


def feature_columns(frame: Any) -> list[tuple[int, object]]:
    """The place and the name of each column, but for those that store an index."""
    indexes = index_names(frame.schema) if _is_arrow(frame) else set()
    return [
        (place, name)
        for place, name in enumerate(_all_names(frame))
        if not (name in indexes or is_unnamed_index(name))
    ]


def frame_names(frame: Any) -> list[object]:
    return [name for _, name in feature_columns(frame)]


def _series(frame: Any, place: int) -> object:
    if _is_arrow(frame):
        from proxel.frames.declared import as_declared

        return as_declared(frame.schema.field(place), frame.column(place))
    return frame.iloc[:, place] if hasattr(frame, "iloc") else frame[_all_names(frame)[place]]


def needs_encoding(X: Any) -> bool:
    """Whether it is a frame with a stored index, or a column of other values than plain numbers."""
    if not is_frame(X):
        return False
    if any(map(is_unnamed_index, _all_names(X))):
        return True
    if hasattr(X, "iloc"):
        return any(kind.kind not in "fiu" for kind in X.dtypes)
    return not hasattr(type(X), "dtypes") or not all(kind.is_numeric() for kind in X.dtypes)


def _refuse_missing(name: object, is_missing: Array, what: str = "NaN or a missing value") -> None:
    if is_missing.any():
        raise ValueError(
            f"Column {name!r} of X has {what} in {is_missing.sum()} rows, the first at index "
            f"{is_missing.argmax()}. Fill them, or drop those rows."
        )


def _check_numbers(name: object, values: Array) -> None:
    if not np.isfinite(values.sum()):
        _refuse_missing(name, np.isnan(values))
        _refuse_missing(name, np.isinf(values), "infinity")


def check_named_numbers(names: Sequence[object], X: Matrix) -> None:
    """Name the first column of a frame's matrix that is not finite."""
    with np.errstate(all="ignore"):
        for place in np.flatnonzero(~np.isfinite(X.sum(axis=0))).tolist():
            column = X[:, [place]]
            dense = column if isinstance(column, np.ndarray) else column.toarray()
            _check_numbers(names[place], dense[:, 0])


def learn_frame(frame: Any) -> Encoded:
    """The matrix of a frame, with the features that `encode_frame` needs for other rows."""
    from proxel.frames.columns import read_column
    from proxel.frames.doubts import warn_of_codes, warn_of_dates

    names = [str(name) for name in frame_names(frame)]
    if not (names and len(frame)):
        raise ValueError(f"X must have rows and columns; got shape {frame.shape}.")
    if len(set(names)) < len(names):
        raise ValueError(f"X has two columns named {max(names, key=names.count)!r}. Rename one.")
    features, columns = [], []
    for (place, _), name in zip(feature_columns(frame), names, strict=True):
        column = read_column(name, _series(frame, place), None)
        values = column.values
        categories = column.categories
        with np.errstate(all="ignore"):
            if categories is None:
                _check_numbers(name, values)
            else:
                _refuse_missing(name, values < 0)
            features.append(feature := summarise(name, categories, values))
        if categories is None:
            feature["type"] = column.type or "number"
            warn_of_codes(name, set(column.examples))
        else:  # Categories without rows are dropped.
            places = match(categories, feature["categories"] or [])
            values = places.astype(np.min_scalar_type(-len(places)))[values]
            if column.type == "text":
                warn_of_dates(name, categories)
        columns.append(values)
    return Encoded(assemble(features, columns, len(frame)), features)


def find_column(names: list[str], name: str) -> int:
    places = [k for k, each in enumerate(names) if each == name]
    places = places or [k for k, each in enumerate(names) if loose(each) == loose(name)]
    if len(places) != 1:
        raise ValueError(
            f"X has {'several columns' if places else 'no column'} named {name!r}, which is one "
            "of the feature names seen in fit."
        )
    return places[0]


def _read_feature(feature: Feature, series: object) -> tuple[Array, list[str] | None]:
    from proxel.frames.columns import read_column
    from proxel.frames.doubts import warn_of_new_type

    before = feature.get("type")
    column = read_column(feature["name"], series, feature["categories"] is not None, before)
    are_truths = before == "boolean" and np.isin(column.values, (0, 1)).all()
    if not are_truths:
        warn_of_new_type(feature, column.type)
    return column.values, column.categories


def encode_frame(frame: Any, features: Sequence[Feature]) -> Matrix:
    """The matrix of known `features`, whose columns are found by name. Others are ignored."""
    from proxel.frames.columns import read_as_trained

    labels = _all_names(frame)  # A stored model may have an index among its features.
    columns = []
    if features and features[0].get("is_numbered") and labels == list(range(len(labels))):
        labels = list(range(1, len(labels) + 1))  # pandas counts from 0, and a file from 1.
    names = [str(label) for label in labels]
    unique = {name: k for k, name in enumerate(names)} if len(set(names)) == len(names) else {}
    series = {
        name: _series(frame, unique[name] if name in unique else find_column(names, name))
        for name in (feature["name"] for feature in features)
    }
    parsed = read_as_trained(
        {f["name"]: (series[f["name"]], f["reading"]) for f in features if "reading" in f}
    )
    for feature in features:
        name, known = feature["name"], feature["categories"]
        values, texts = (
            (parsed[name], None) if name in parsed else _read_feature(feature, series[name])
        )
        if texts is None:
            with np.errstate(all="ignore"):
                _check_numbers(name, values)
        else:
            _refuse_missing(name, values < 0)
            given, values = values, match(texts, known or [])[values]
            if len(unseen := np.flatnonzero(values < 0)):
                warnings.warn(
                    f"Column {name!r} has categories that were not seen in fit, such as "
                    f"{texts[given[unseen[0]]][:40]!r}, in {len(unseen)} rows. They have no "
                    "effect.",
                    stacklevel=2,
                )
        columns.append(values)
    return assemble(features, columns, len(frame))


def read_features(X: Any) -> Encoded:
    """Any `X` as a matrix, with its features if it is a frame."""
    if isinstance(X, Encoded):
        return X
    if needs_encoding(X):
        return learn_frame(X)
    if not is_frame(X):
        return Encoded(X, None)
    names = frame_names(X)
    matrix = X.to_numpy(float, na_value=np.nan) if hasattr(X, "iloc") else np.asarray(X, float)
    check_named_numbers(names, matrix)
    return Encoded(matrix, numeric_features([str(name) for name in names]))
