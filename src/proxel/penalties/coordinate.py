"""Penalties that are the same formula on every coordinate."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable
from proxel.penalties.base import Penalty, Variable
from proxel.penalties.forms import Coordinatewise, Separable


class CoordinatePenalty(Penalty, Compilable):
    """The sum over all coordinates of a convex, nonnegative function of one number.

    Subclass it as a frozen dataclass whose fields are numbers. Its three methods are compiled
    with Numba, so they may use arithmetic, branches and `math`.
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
        weights: Any = getattr(self, "weights", None)
        weights = 1.0 if weights is None else variable.spread("weights", weights)
        return Coordinatewise(Separable(), self, np.full(variable.size, weights))

    def value(self, x: Array) -> float:
        return self.form_for(Variable(np.shape(x))).value(np.ravel(x).astype(float))

    def prox(self, x: Array, step: float) -> Array:
        return self.form_for(Variable(np.shape(x))).prox(np.ravel(x), step).reshape(np.shape(x))
