"""Where the linear estimators meet Dask, which is imported only once its data appears.

An estimator states its problems on one stand-in row per class, or on one for a regression, whose
weight is that of all the rows behind it.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils.validation import check_is_fitted

from proxel.arrays import Array
from proxel.checks import check_flag
from proxel.frames.features import Encoded, Encoding
from proxel.frames.reading import frame_names
from proxel.losses import Squared
from proxel.penalties import Penalty

T = TypeVar("T")


def _unwrapped(X: T) -> T:
    """The array behind an xarray, which has Dask's methods even if NumPy holds its values."""
    is_wrapper = hasattr(X, "__dask_graph__") and not hasattr(type(X), "to_delayed")
    return getattr(X, "data", X) if is_wrapper else X


def is_dask(X: object) -> bool:
    return hasattr(type(_unwrapped(X.matrix if isinstance(X, Encoded) else X)), "to_delayed")


def refuse_shuffled(X: object = None, **inputs: object) -> None:
    """With `X` in memory, Dask data can match it only if its order of rows is fixed.

    Given `X`, it is also refused if its index shows another order.
    """
    for name, values in inputs.items():
        if is_dask(values):
            from proxel.distributed.alignment import check_fixed_order

            check_fixed_order(name, _unwrapped(values), X)


def is_partitioned(X: object) -> bool:
    """Whether `X` is what `read_partitions` returned."""
    return hasattr(X, "survey")


def _given(**inputs: object) -> dict[str, Any]:
    return {name: _unwrapped(values) for name, values in inputs.items() if values is not None}


def read_partitions(
    model: BaseEstimator, X: object, y: object, sample_weight: object, offset: object = None
) -> Any:
    from proxel.distributed.rows import Rows

    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    inputs = _given(
        X=X.matrix if isinstance(X, Encoded) else X, y=y, sample_weight=sample_weight, offset=offset
    )
    rows = Rows(inputs, is_classifier(model), check_flag("fit_intercept", model.fit_intercept))
    features = X.features if isinstance(X, Encoded) else rows.features
    names: list[object] = frame_names(X) if hasattr(X, "columns") else []
    if isinstance(X, Encoded) and features:
        names = [each["name"] for each in features]
    model.n_features_in_ = len(names) or rows.shape[1]
    for name in "feature_names_in_", "encoding_":
        vars(model).pop(name, None)
    if names and all(isinstance(name, str) for name in names):
        model.feature_names_in_ = np.array(names, object)
    if features:
        model.encoding_ = Encoding(target=None, features=features, first_index=-1, means=None)
    return rows


def least_squares_on_dask(
    X: object, y: object, sample_weight: object, penalty: Penalty, **options: Any
) -> Any:
    """The problem of a path, which has no intercept."""
    from proxel.distributed.problem import DistributedProblem
    from proxel.distributed.rows import Rows

    rows = Rows(_given(X=X, y=y, sample_weight=sample_weight), False, False)
    columns = np.arange(rows.survey.targets.shape[1])
    stand_in = columns[None] if len(columns) > 1 else columns
    return DistributedProblem(
        rows,
        stand_in,
        Squared(),
        penalty,
        rows.survey.totals,
        features=rows.features,
        fit_intercept=False,
        **options,
    )


def lazy_on_dask(method: Callable[..., Array]) -> Callable[..., Array]:
    """Make a method of `X` return a Dask array for Dask input."""

    @functools.wraps(method)
    def dispatch(self: BaseEstimator, X: object, *args: object, **kwargs: object) -> Array:
        if not is_dask(X):
            return method(self, X, *args, **kwargs)
        from proxel.distributed.alignment import aligned
        from proxel.distributed.collections import lazily

        check_is_fitted(self)
        offset = inspect.signature(method).bind(self, X, *args, **kwargs).arguments.get("offset")
        with_offset = None if offset is None else aligned(_given(X=X, offset=offset))[0]
        return lazily(self, method.__name__, _unwrapped(X), with_offset)

    return dispatch


def _answering(method: Callable[..., Array], answer: Array) -> Callable[..., Array]:
    return functools.wraps(method)(lambda *_, **__: answer)


def scores_on_dask(score: Callable[..., float]) -> Callable[..., float]:
    """Make `score` take its predictions, targets and weights from one Dask computation."""

    @functools.wraps(score)
    def dispatch(
        self: BaseEstimator,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **metadata: object,
    ) -> float:
        if not is_dask(X):
            refuse_shuffled(X, y=y, sample_weight=sample_weight, offset=metadata.get("offset"))
            return score(self, X, y, sample_weight, **metadata)
        from proxel.distributed.collections import warn_of_new_types
        from proxel.distributed.scoring import responses

        check_is_fitted(self)
        warn_of_new_types(self, X)
        methods = ["predict"]
        if getattr(self, "scoring", None) is not None:
            methods += ["predict_proba", "decision_function"]
        methods = [name for name in methods if hasattr(self, name)]
        others = _given(y=y, sample_weight=sample_weight, offset=metadata.get("offset"))
        found, stand_in = responses(self, methods, _unwrapped(X), others), copy.copy(self)
        for name in methods:
            setattr(stand_in, name, _answering(getattr(self, name), found[name]))
        if "offset" in found:  # In the order of the rows that the predictions have.
            metadata["offset"] = found["offset"]
        return score(stand_in, X, found["y"], found.get("sample_weight"), **metadata)

    return dispatch


regressor_score = scores_on_dask(RegressorMixin.score)
classifier_score = scores_on_dask(ClassifierMixin.score)
