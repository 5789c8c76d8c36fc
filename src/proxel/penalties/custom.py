"""Penalties that a user gives as functions."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from proxel.arrays import Array
from proxel.checks import check_callable, check_number
from proxel.exports import name_publicly
from proxel.penalties.base import Penalty


class Custom(Penalty):
    """Your own convex penalty ``h`` or convex set, from plain Python functions.

    It is for `minimize` and `FiniteSum`. For a linear model, subclass `CoordinatePenalty`.

    Parameters
    ----------
    prox : callable
        ``prox(x, step)`` returns the minimiser over ``u`` of ``step * h(u) + |u - x|^2 / 2``.
    value : callable, optional
        ``value(x)`` returns ``h(x)``. Leave it out if `prox` projects on a set.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import minimize, penalties
    >>> sums_to_zero = penalties.Custom(lambda x, step: x - x.mean())
    >>> def distance(x):
    ...     return np.sum((x - [1, 5]) ** 2) / 2, x - [1, 5]
    >>> minimize(distance, [0.0, 0.0], jac=True, penalty=sums_to_zero).x.round(3).tolist()
    [-2.0, 2.0]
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
    """A ``penalty`` that makes `minimize` solve ``psi(f(x)) + phi(x)``, where ``f`` is its ``fun``.

    All three functions must be convex, and ``psi`` nondecreasing. This is problem (30) of the
    paper. The certificate is the norm of its generalised projected gradient (33), which is ``2 L``
    times the distance from ``x`` to its proximal step of length ``1 / (2 L)``.

    Parameters
    ----------
    value : callable
        ``value(t, x)`` returns ``psi(t) + phi(x)``.
    prox : callable
        ``prox(offset, slope, centre, step)`` returns the minimiser over ``u`` of
        ``psi(offset + slope @ u) + phi(u) + |u - centre|^2 / (2 step)``.
    L : float
        The Lipschitz constant of the gradient of ``f``, times that of ``psi``.

    References
    ----------
    G. Lan, Y. Ouyang and Z. Zhang, "Optimal and parameter-free gradient minimization methods for
    convex and nonconvex optimization".

    Examples
    --------
    With ``psi(t) = max(t, 0)`` and ``f(x) = |x|^2 - 1``, any point of the unit ball is a solution.

    >>> import numpy as np
    >>> from proxel import minimize, penalties
    >>> def prox(offset, slope, centre, step):
    ...     length = (offset + slope @ centre) / max(slope @ slope, 1e-30)
    ...     return centre - np.clip(length, 0, step) * slope
    >>> excess = penalties.Nested(lambda t, x: max(t, 0.0), prox, L=2.0)
    >>> result = minimize(lambda x: (x @ x - 1, 2 * x), [3.0, 4.0], jac=True, penalty=excess)
    >>> result.success, round(float(result.fun), 4)
    (True, 0.0)
    """

    value: Callable[[float, Any], float]
    prox: Callable[[float, Any, Any, float], Any]
    _: KW_ONLY
    L: float

    def __post_init__(self) -> None:
        check_callable("value", self.value)
        check_callable("prox", self.prox)
        check_number("L", self.L, positive=True)


name_publicly(Nested)
