"""Where the linear estimators meet Dask, which is imported only once its data appears.

An estimator states its problems on one stand-in row per class, or on one for a regression, whose
weight is that of all the rows behind it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from proxel.core.checks import check_flag


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def is_partitioned(X: Any) -> bool:
    """Whether `X` is what `read_partitions` returned."""
    return hasattr(X, "survey")


def read_partitions(model: Any, X: Any, y: Any, sample_weight: Any, has_classes: bool) -> Any:
    from proxel.distributed.rows import Rows

    rows = Rows(X, y, sample_weight, has_classes, check_flag("fit_intercept", model.fit_intercept))
    model.n_features_in_, names = rows.shape[1], list(getattr(X, "columns", [None]))
    vars(model).pop("feature_names_in_", None)
    if all(isinstance(name, str) for name in names):
        model.feature_names_in_ = np.array(names, object)
    return rows


def lazy_on_dask(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method of `X` return a Dask array for Dask input."""

    @functools.wraps(method)
    def dispatch(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        if not is_dask(X):
            return method(self, X, *args, **kwargs)
        if any(extra is not None for extra in (*args, *kwargs.values())):
            raise ValueError("An offset cannot run distributed.")
        from proxel.distributed.collections import lazily

        check_is_fitted(self)
        return lazily(self, method.__name__, X)

    return dispatch
