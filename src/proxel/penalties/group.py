"""The group lasso."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import Weights, check_integer, check_number, check_weights
from proxel.docstrings import documented
from proxel.penalties.base import SHARED_PARAMETERS, Structured, Variable
from proxel.penalties.forms import Grouped, Separable

# Kept apart, since a fit must not change an estimator's arguments.
_forms: WeakKeyDictionary["GroupL1", dict[Variable, Grouped]] = WeakKeyDictionary()


@documented(SHARED_PARAMETERS)
class GroupL1(Structured):
    """The group Lasso, which sets whole groups of coordinates to zero.

    It is `strength` times the weighted sum of the groups' Euclidean norms. Add `L1` to it for the
    sparse group Lasso.

    Parameters
    ----------
    groups : int, array-like or list of lists of int, optional
        The groups of a linear model's features, or else of the flattened variable. Give a size,
        for consecutive groups; or a label for each coordinate; or lists of indices that do not
        overlap. A coordinate that is in no list is not penalised. By default each column of a data
        frame is a group, so that the categories of a column enter or leave the model together.
    weights : array-like of shape (n_groups,) or dict, optional
        A factor for each group, in the order of the sorted labels or of the lists. By default it
        is 1, whatever the size of the group. A dictionary names columns of a data frame.

    References
    ----------
    M. Yuan and Y. Lin, "Model selection and estimation in regression with grouped variables", 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import GroupL1
    >>> penalty = GroupL1(1.0, groups=[[0, 1], [2, 3]])
    >>> penalty.prox(np.array([3.0, 4.0, 0.3, 0.4]), step=1.0).round(3).tolist()
    [2.4, 3.2, 0.0, 0.0]
    """

    def __init__(
        self,
        strength: float,
        groups: int | ArrayLike | Sequence[ArrayLike] | None = None,
        *,
        weights: Weights | None = None,
    ) -> None:
        self.strength = check_number("strength", strength)
        if groups is None:
            self.groups: Any = None
        elif isinstance(groups, Integral):
            self.groups = check_integer("groups", groups, at_least=1)
        elif np.iterable(groups):
            self.groups = [np.array(group) if np.ndim(group) else group for group in groups]
        else:
            raise ValueError(f"groups must be a size, labels or lists of indices; got {groups!r}.")
        self.weights = check_weights(weights)

    def __repr__(self) -> str:
        return f"GroupL1({self.strength!r}, ...)"

    def ties_outputs(self) -> bool:
        return True

    def _labels(self, size: int, widths: tuple[int, ...] | None) -> tuple[Array, int]:
        """Each coordinate's group, and their number, which also labels coordinates in none."""
        if self.groups is None:
            if widths is None:
                raise ValueError("GroupL1 needs groups, unless X is a data frame.")
            return np.arange(len(widths)).repeat(widths), len(widths)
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

    def form_for(self, variable: Variable) -> Grouped:
        forms = _forms.setdefault(self, {})
        if variable not in forms:
            size = variable.shape[0] if variable.has_features else variable.size
            labels, count = self._labels(size, variable.widths)
            weights = np.ones(count) if self.weights is None else self.weights
            if isinstance(weights, dict):
                weights = _by_group(variable.by_name(weights), labels, count)
            if weights.shape != (count,):
                raise ValueError(f"weights must have one entry for each of the {count} groups.")
            alone = labels == count
            labels[alone] += np.arange(alone.sum())
            strengths = np.append(self.strength * weights, np.zeros(alone.sum()))
            forms[variable] = Grouped(Separable(), labels.repeat(variable.size // size), strengths)
        return forms[variable]


@documented(SHARED_PARAMETERS)
class MultiTaskL1(GroupL1):
    """The group Lasso whose groups are the rows of a matrix.

    It is `strength` times the weighted sum of the rows' Euclidean norms. In a linear model a row
    belongs to a feature, so all targets or classes then use the same features.

    Parameters
    ----------
    weights : array-like of shape (n_rows,) or dict, optional
        A nonnegative factor for each row. A dictionary names columns of a data frame.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import MultiTaskL1
    >>> MultiTaskL1(1.0).prox(np.array([[3.0, 4.0], [0.3, 0.4]]), step=1.0).round(3).tolist()
    [[2.4, 3.2], [0.0, 0.0]]
    """

    def __init__(self, strength: float, *, weights: Weights | None = None) -> None:
        super().__init__(strength, 1, weights=weights)

    def __repr__(self) -> str:
        return f"MultiTaskL1({self.strength!r})"

    def form_for(self, variable: Variable) -> Grouped:
        return super().form_for(replace(variable, has_features=True))


def _by_group(by_feature: Array, labels: Array, count: int) -> Array:
    weights = np.ones(count + 1)
    weights[labels] = by_feature
    if (weights[labels] != by_feature)[labels < count].any():
        raise ValueError("The columns of one group must have the same weight.")
    return weights[:count]
