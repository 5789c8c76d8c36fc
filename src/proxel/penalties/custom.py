"""Penalties that a user gives as functions."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from proxel.arrays import Array
from proxel.checks import check_callable, check_number
from proxel.penalties.base import Penalty


class Custom(Penalty):
    """A convex penalty from two functions.

    Args:
        prox: `prox(x, step)` returns the minimiser of `step * h(u) + |u - x|^2 / 2`.
        value: `value(x)` returns `h(x)`. Leave it out if `prox` projects on a set.
    """

    def __init__(
        self, prox: Callable[[Array, float], Array], value: Callable[[Array], float] | None = None
    ) -> None:
        self._prox = check_callable("prox", prox)
        self._value = value and check_callable("value", value)

    def value(self, x: Array) -> float:
        return float(self._value(x)) if self._value else 0.0

    def prox(self, x: Array, step: float) -> Array:
        return self._prox(x, step)


@dataclass(frozen=True)
class Nested:
    """Makes `minimize` solve `psi(f(x)) + phi(x)`: problem (30) of Lan, Ouyang and Zhang.

    All three functions are convex, and `psi` is nondecreasing. The certificate is the norm of
    the generalised projected gradient (33) at `2L`.

    Args:
        value: `value(t, x)` returns `psi(t) + phi(x)`.
        prox: `prox(offset, slope, centre, step)` returns the minimiser over `u` of
            `psi(offset + slope . u) + phi(u) + |u - centre|^2 / (2 step)`.
        L: The Lipschitz constant of `f`'s gradient times that of `psi`.
    """

    value: Callable[[float, Any], float]
    prox: Callable[[float, Any, Any, float], Any]
    _: KW_ONLY
    L: float

    def __post_init__(self) -> None:
        check_callable("value", self.value)
        check_callable("prox", self.prox)
        check_number("L", self.L, positive=True)
