"""Penalties that are the same formula on every coordinate."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable
from proxel.penalties.base import Penalty, Variable
from proxel.penalties.forms import Coordinatewise, Separable


class CoordinatePenalty(Penalty, Compilable):
    """The base class for your own penalty that applies one formula to every coordinate.

    Subclass it as a frozen dataclass whose fields are numbers, and define ``value_at``,
    ``slopes_at`` and ``prox_at``. The formula must be convex and nonnegative. Numba compiles the
    methods, so they may use arithmetic, branches and ``math``. A field named ``weights`` holds a
    factor for each coordinate.

    The penalty works in linear models, on paths and in `minimize`, and adds to `L2` and `Box`.

    Examples
    --------
    This penalty charges only for positive values.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> from proxel.penalties import CoordinatePenalty
    >>> @dataclass(frozen=True)
    ... class PositivePart(CoordinatePenalty):
    ...     strength: float
    ...
    ...     def value_at(self, w):
    ...         return self.strength * max(w, 0.0)
    ...
    ...     def slopes_at(self, w):  # From the left, and from the right.
    ...         return self.strength * (w > 0), self.strength * (w >= 0)
    ...
    ...     def prox_at(self, w, step):
    ...         return min(w, max(w - step * self.strength, 0.0))
    >>> PositivePart(1.0).prox(np.array([-2.0, 0.5, 3.0]), step=1.0).tolist()
    [-2.0, 0.0, 2.0]
    """

    is_convex: ClassVar[bool] = True
    _python_only = (
        "weights",
        "value",
        "prox",
        "prox_and_value",
        "check_shape",
        "form_for",
        "ties_outputs",
    )

    @abstractmethod
    def value_at(self, w: float) -> float:
        """The penalty of one coordinate."""

    @abstractmethod
    def slopes_at(self, w: float) -> tuple[float, float]:
        """Its derivatives from the left and from the right."""

    @abstractmethod
    def prox_at(self, w: float, step: float) -> float:
        """The minimiser of `step * value_at(u) + (u - w)^2 / 2`."""

    def form_for(self, variable: Variable) -> Coordinatewise:
        weights = getattr(self, "weights", None)
        weights = 1.0 if weights is None else variable.spread("weights", weights)
        return Coordinatewise(Separable(), self, np.full(variable.size, weights))

    def value(self, x: Array) -> float:
        return self.form_for(Variable(np.shape(x))).value(np.ravel(x).astype(float))

    def prox(self, x: Array, step: float) -> Array:
        return self.form_for(Variable(np.shape(x))).prox(np.ravel(x), step).reshape(np.shape(x))
