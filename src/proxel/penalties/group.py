"""The group lasso."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.checks import as_real_array, check_integer, check_number
from proxel.penalties.base import Penalty


class GroupL1(Penalty):
    """`strength` times the weighted sum of the groups' Euclidean norms.

    Args:
        strength: The common factor.
        groups: Over the flattened variable: a size, for consecutive groups; one label per
            coordinate; or lists of indices that do not overlap, leaving the rest unpenalised.
        weights: A factor for each group, in the order of the sorted labels or of the lists.
    """

    def __init__(self, strength: float, groups: Any, *, weights: Any = None) -> None:
        self.strength = check_number("strength", strength)
        if isinstance(groups, Integral):
            self.groups: Any = check_integer("groups", groups, at_least=1)
        elif np.iterable(groups):
            self.groups = [np.array(group) if np.ndim(group) else group for group in groups]
        else:
            raise ValueError(f"groups must be a size, labels or lists of indices; got {groups!r}.")
        self.weights = None if weights is None else as_real_array("weights", weights).copy()
        if self.weights is not None and not ((self.weights >= 0) & (self.weights < math.inf)).all():
            raise ValueError("The weights of the groups must be finite and nonnegative.")
        self._layouts: dict[int, tuple[Array, Array]] = {}

    def __repr__(self) -> str:
        return f"GroupL1({self.strength!r}, ...)"

    def _labels(self, size: int) -> tuple[Array, int]:
        """Each coordinate's group, and their number, which also labels coordinates in none."""
        if isinstance(self.groups, int):
            if size % self.groups:
                raise ValueError(f"Groups of {self.groups} do not divide {size} coordinates.")
            return np.arange(size) // self.groups, size // self.groups
        if not any(map(np.ndim, self.groups)):
            if len(self.groups) != size:
                raise ValueError(f"groups has {len(self.groups)} labels for {size} coordinates.")
            names, labels = np.unique(self.groups, return_inverse=True)
            return labels, len(names)
        labels = np.full(size, len(self.groups))
        for label, group in enumerate(map(np.atleast_1d, self.groups)):
            if group.dtype.kind not in "iu" or not ((group >= 0) & (group < size)).all():
                raise ValueError(f"Group {label} must hold indices from 0 to {size - 1}.")
            if (labels[group] < label).any():
                raise ValueError(f"Group {label} overlaps an earlier one.")
            labels[group] = label
        return labels, len(self.groups)

    def _layout(self, size: int) -> tuple[Array, Array]:
        if size not in self._layouts:
            labels, count = self._labels(size)
            weights = np.ones(count) if self.weights is None else self.weights
            if weights.shape != (count,):
                raise ValueError(f"weights must have one entry for each of the {count} groups.")
            self._layouts[size] = labels, np.append(self.strength * weights, 0.0)
        return self._layouts[size]

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        self._layout(math.prod(shape))

    def _norms(self, x: Array) -> Array:
        labels, strengths = self._layout(x.size)
        return np.sqrt(np.bincount(labels, x.ravel() ** 2, len(strengths)))

    def value(self, x: Array) -> float:
        return float(self._layout(x.size)[1] @ self._norms(x))

    def prox(self, x: Array, step: float) -> Array:
        labels, strengths = self._layout(x.size)
        factors = np.maximum(1 - step * strengths / np.maximum(self._norms(x), 1e-150), 0.0)
        return x * factors[labels].reshape(x.shape)
