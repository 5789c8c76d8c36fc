"""The check that a zero gradient from JAX or PyTorch is not that of a value cut off from `x`."""

import math
from collections.abc import Callable

import numpy as np

from proxel.arrays import Array

_NEAR = 1e-2  # As a share of a variable's size. Single precision still shows such a move.
_FAR = 1.0, 1e3

_CUT_OFF = (
    "{subject} changes with x, but {library} cannot trace it back to x, so its gradient would be "
    "zero. {advice}"
)
_CONSTANT = "{subject} does not depend on x, as far as {library} can tell. {advice}"
_ADVICE = {
    "torch": (
        "Avoid detach, item, NumPy and torch.tensor on the way. To load x into a module, use "
        "torch.func.functional_call, not vector_to_parameters."
    ),
    "jax": "Compute it from the argument, with jax.numpy and without stop_gradient.",
}


class Disconnected(ValueError):
    """The library's gradient does not follow the value."""


class Connection:
    """A function near a point at which its library found a gradient of zero."""

    def __init__(
        self, value: Callable[[Array], float], x: Array, bounds: tuple[Array, Array], part: slice
    ) -> None:
        """Only the variables in `part` are moved."""
        self._value = value
        self._x = x
        self._bounds = bounds
        self._first = value(x)
        self._move = np.zeros(len(x))
        sizes = np.where(x == 0, 1.0, np.abs(x))[part]
        self._move[part] = sizes * np.random.default_rng(0).uniform(0.5, 1, len(sizes))

    def _rise(self, share: float) -> float:
        return self._value(np.clip(self._x + share * self._move, *self._bounds)) - self._first

    def _changes(self, share: float) -> bool:
        return bool(self._rise(share) or self._rise(-share))

    def _has_slope(self) -> bool:
        """The same slope on both sides and over two lengths rules out a kink and a curve."""
        shares = _NEAR / 10, -_NEAR / 10, _NEAR / 100
        first, *others = (self._rise(share) / share for share in shares)
        if not 0 < abs(first) < math.inf:
            return False
        return all(abs(other - first) < abs(first) / 4 for other in others)

    def check(self, subject: str, library: str, *, is_traced: bool, may_be_constant: bool) -> None:
        """`is_traced` says whether the library found any path from the variables to the value."""
        words = {"subject": subject, "library": library, "advice": _ADVICE[library]}
        if self._has_slope() or (not is_traced and self._changes(_NEAR / 10)):
            raise Disconnected(_CUT_OFF.format(**words))
        if is_traced or may_be_constant:
            return
        # A function may branch on x, and return a constant only around the start.
        if not any(self._changes(share) for share in _FAR):
            raise Disconnected(_CONSTANT.format(**words))
