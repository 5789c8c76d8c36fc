"""Bounds on each coordinate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.checks import as_real_array
from proxel.penalties.base import ConvexSet, Variable
from proxel.penalties.forms import Separable


@dataclass(frozen=True, eq=False)
class Box(ConvexSet):
    """The constraint ``lower <= x <= upper``.

    Parameters
    ----------
    lower : float, array-like or None, default=-inf
        The lower bound: a number, or an array that broadcasts to the variable. In a linear model a
        vector has an entry for each feature. None is no bound.
    upper : float, array-like or None, default=inf
        The upper bound, in the same form.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import Box
    >>> Box(0.0, [1.0, 1.0, 5.0]).project(np.array([-1.0, 3.0, 3.0])).tolist()
    [0.0, 1.0, 3.0]
    """

    lower: Any = -math.inf
    upper: Any = math.inf

    def __post_init__(self) -> None:
        lower = as_real_array("lower", -math.inf if self.lower is None else self.lower).copy()
        upper = as_real_array("upper", math.inf if self.upper is None else self.upper).copy()
        low, high = (bound.ravel() for bound in np.broadcast_arrays(lower, upper))
        empty = ~((low <= high) & (low < math.inf) & (high > -math.inf))
        if empty.any():
            at = int(empty.argmax())
            raise ValueError(
                f"The bounds admit no value at index {at}: {low[at]:g} to {high[at]:g}."
            )
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def value(self, x: Array) -> float:
        return 0.0 if ((self.lower <= x) & (x <= self.upper)).all() else math.inf

    def ties_outputs(self) -> bool:
        return max(self.lower.ndim, self.upper.ndim) > 1

    def form_for(self, variable: Variable) -> Separable:
        lower, upper = (variable.spread("bounds", end) for end in (self.lower, self.upper))
        return Separable(lower=lower, upper=upper)


class NonNegative(Box):
    """The constraint ``x >= 0``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import NonNegative
    >>> NonNegative().project(np.array([-1.0, 2.0])).tolist()
    [0.0, 2.0]
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return "NonNegative()"
