"""Divide partitioned rows into the folds that a splitter would give in memory."""

import operator
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from proxel.checks import check_integer
from proxel.distributed.folds import Census, Folds, Listed, Runs
from proxel.distributed.rows import Rows
from proxel.distributed.survey import census_of, count_rows, list_labels


def take_census(rows: Rows) -> Census:
    """Count the rows of each class, whatever their weights. It takes one round."""
    return census_of(rows.gather(count_rows, rows.survey.classes, join=operator.add))


def split_rows(rows: Rows, cv: Any, metadata: Mapping[str, Any]) -> Folds:
    """Folds without shuffling follow from counts. Any other splitter runs on the driver."""
    classes = rows.survey.classes
    census = take_census(rows)
    rows.fix_order()
    if cv is None or isinstance(cv, Integral):
        return Runs.of(census, check_integer("cv", 5 if cv is None else cv, at_least=2), classes)
    is_stratified = type(cv) is StratifiedKFold and classes is not None
    if (is_stratified or type(cv) is KFold) and not cv.shuffle:
        return Runs.of(census, cv.n_splits, classes if is_stratified else None)
    y = None
    if classes is not None and type(cv) is not KFold:
        y = np.concatenate(rows.gather(list_labels, classes, join=operator.add))
    blank = sp.csc_array((rows.shape[0], 1))  # It has the number of rows, and takes no memory.
    given = {
        name: value if value is None else rows.in_order(name, value)
        for name, value in metadata.items()
    }
    return Listed.of(census, check_cv(cv).split(blank, y, **given))
