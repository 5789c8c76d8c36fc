"""The labels of strata, and their numbers."""

import functools
import warnings
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.estimators.labels import number_labels

P = ParamSpec("P")
T = TypeVar("T")


def warns_of_positional_strata(fit: Callable[P, T]) -> Callable[P, T]:
    """For a method `fit(self, X, y, strata, ...)`, which cannot see how it was called."""

    @functools.wraps(fit)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if len(args) > 3 and args[3] is not None:
            warnings.warn(
                f"{type(args[0]).__name__}.fit takes its third argument as strata, where other "
                "estimators take sample_weight. Pass it by name: strata=... or sample_weight=...",
                UserWarning,
                stacklevel=2,
            )
        return fit(*args, **kwargs)

    return checked


def find_strata(strata: ArrayLike | None, rows: int, known: list[object] | None) -> Array:
    """Each row's place among the labels that were `known` in the fit."""
    if known is None:
        if strata is not None:
            raise ValueError("The model was fitted without strata, so it takes none.")
        return np.zeros(rows, int)
    if strata is None:
        raise ValueError("The model was fitted with strata, so its curves need each row's too.")
    labels, places = number_labels("strata", strata, rows)
    numbers = {label: number for number, label in enumerate(known)}
    if unseen := [label for label in labels if label not in numbers]:
        raise ValueError(
            f"strata has {unseen[0]!r}, which was not seen in fit and has no baseline."
        )
    return np.array([numbers[label] for label in labels])[places]
