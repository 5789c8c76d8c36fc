"""From flags to a table, to training data and to an estimator."""

import sys
from collections.abc import Iterable
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator

from proxel.arrays import Array, Matrix
from proxel.checks import check_choice
from proxel.cli.reporting import say
from proxel.estimators.linear.general import (
    CLASSIFICATION_LOSSES,
    PENALTIES,
    REGRESSION_LOSSES,
    LinearClassifier,
    LinearRegressor,
)
from proxel.io.datasets import Dataset, Roles, training_data
from proxel.io.readers import read_table
from proxel.io.table import ReadOptions
from proxel.runtime.memory import shortage

_MOST_UNUSED = 2**20  # A sparse matrix with more columns is cut down to those in use.


def read_options(flags: SimpleNamespace, expected: Iterable[str | None]) -> ReadOptions:
    return ReadOptions(
        **{
            name: getattr(flags, name)
            for name in ("format", "encoding", "delimiter", "decimal", "skip_rows")
        },
        has_header=not flags.no_header,
        expected=tuple(filter(None, expected)),
    )


def print_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"Note: {note}", is_aside=True)


def roles_of(flags: SimpleNamespace) -> Roles:
    """Also checks the flags of the objective, before a large file is read."""
    check_choice("--penalty", flags.penalty, [*PENALTIES, "none"])
    if flags.l1_ratio is not None and flags.penalty != "elasticnet":
        raise ValueError("--l1-ratio needs --penalty elasticnet.")
    if flags.alpha is not None and flags.penalty == "none":
        raise ValueError("--alpha needs a penalty.")
    task = flags.task
    if flags.loss is not None:
        check_choice("--loss", flags.loss, [*REGRESSION_LOSSES, *CLASSIFICATION_LOSSES])
        task = "regression" if flags.loss in REGRESSION_LOSSES else "classification"
        if flags.task not in (None, task):
            raise ValueError(f"--loss {flags.loss} is for {task}, not {flags.task}.")
    return Roles(
        target=flags.target,
        weights=flags.weights,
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
    options = read_options(flags, [roles.target, roles.weights, *roles.ignore, *roles.text])
    try:
        if is_distributed:
            from proxel.io.folder import partitioned_data

            data = partitioned_data(flags.data, options, roles, notes)
        else:
            table = read_table(flags.data, options)
            notes = table.notes
            data = training_data(table, roles)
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
    return data, notes


def columns_in_use(data: Dataset) -> tuple[Matrix, Array | None]:
    """The matrix to fit and, if it has been cut down, its columns. Refuses what would not fit."""
    X, used = data.X, None
    if sp.issparse(X) and X.shape[1] > _MOST_UNUSED:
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
    return X, used


def shows_progress(flags: SimpleNamespace) -> bool:
    return sys.stderr.isatty() if flags.progress is None else flags.progress


def make_estimator(flags: SimpleNamespace, task: str) -> BaseEstimator:
    is_regression = task == "regression"
    return (LinearRegressor if is_regression else LinearClassifier)(
        flags.loss or ("squared" if is_regression else "logistic"),
        None if flags.penalty == "none" else flags.penalty,
        alpha=flags.alpha,
        l1_ratio=0.5 if flags.l1_ratio is None else flags.l1_ratio,
        positive=flags.positive,
        fit_intercept=flags.intercept,
        tol=flags.tol,
        max_iter=flags.max_iter,
        max_time=flags.max_time,
        random_state=flags.seed,
    )
