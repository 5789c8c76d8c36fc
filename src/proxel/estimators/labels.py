"""The labels that put rows into strata or clusters, and their numbers."""

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array


def _is_missing(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA
        return True


def number_labels(name: str, values: ArrayLike, rows: int) -> tuple[list[object], Array]:
    """The sorted labels, and each row's place among them. Several columns give tuples."""
    given = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if given.ndim not in (1, 2) or len(given) != rows or not given.size:
        raise ValueError(
            f"{name} must have one label per row of X, shape ({rows},); got shape {given.shape}."
        )
    if given.dtype.kind in "mM":  # Stored models hold these labels as text.
        given = np.where(np.isnat(given), np.array(None), given.astype(str).astype(object))
    columns = given.reshape(rows, -1).T.tolist()
    for column in columns:
        if any(map(_is_missing, set(column))):
            row = next(row for row, label in enumerate(column) if _is_missing(label))
            raise ValueError(f"{name} has NaN or a missing value at index {row}.")
    each = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    try:
        labels = sorted(set(each))
    except TypeError as error:
        raise ValueError(f"{name} must have labels of one kind: {error}") from error
    numbers = {label: number for number, label in enumerate(labels)}
    return labels, np.array([numbers[label] for label in each])
