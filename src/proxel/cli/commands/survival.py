"""`proxel predict --times`: a Cox model's survival at given times."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from proxel.arrays import Array, Matrix
from proxel.cli.commands.shared import print_notes
from proxel.estimators.survival.base import CoxModel
from proxel.frames.features import match
from proxel.io.table import Table


def check_times(model: BaseEstimator, times: Sequence[float]) -> None:
    if not isinstance(model, CoxModel):
        raise ValueError("--times needs a Cox model.")
    if not all(0 <= time < math.inf for time in times):
        raise ValueError("--times must be finite and at least zero.")
    if model.strata_ is not None and "strata" not in getattr(model, "encoding_", {}):
        raise ValueError(
            "The model has strata but no name for their column. Fit it with --strata, or call "
            "predict_survival_function in Python."
        )


def survival_columns(
    model: CoxModel,
    X: Matrix,
    offset: Mapping[str, ArrayLike],
    strata: Array | None,
    is_kept: Array,
    times: Sequence[float],
    table: Table,
) -> list[tuple[str, Array]]:
    times = list(dict.fromkeys(times))
    last = model.unique_times_[-1]
    if max(times) > last:
        print_notes([f"The model saw no time beyond {last:g}, so its curves are flat after that."])
    if strata is not None:
        strata = _as_fitted(strata, np.array(model.strata_, object), is_kept, table)
    curves = model.predict_survival_function(X, strata=strata, offset=offset.get("offset"))
    survival = np.array([curve(times) for curve in curves])
    return [(f"survival_{time:.15g}", survival[:, k]) for k, time in enumerate(times)]


def _as_fitted(strata: Array, known: Array, is_kept: Array, table: Table) -> Array:
    """The labels in the model's spelling. A row that is skipped gets the first stratum."""
    known = known.reshape(len(known), -1)
    spelt = np.tile(known[0], (len(strata), 1))
    for column, own in enumerate(known.T):
        fitted = np.unique(own)
        texts, codes = np.unique(strata[:, column], return_inverse=True)
        places = match(texts.tolist(), fitted.tolist())[codes]
        if len(rows := np.flatnonzero(is_kept & (places < 0))):
            raise ValueError(
                f"{table.path}, {table.line(rows[0])}: the stratum {strata[rows[0], column]!r} "
                "was not seen in the fit, and has no baseline."
            )
        spelt[is_kept, column] = fitted[places[is_kept]]
    return spelt
