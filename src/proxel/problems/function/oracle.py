"""A user's function and gradient on flat vectors, counted, and isolated from shared buffers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.checks import check_callable
from proxel.problems.function.autodiff import is_traced, precision_of, with_jax, with_torch
from proxel.problems.function.connection import Connection
from proxel.problems.function.layout import Layout

DERIVATIVES = """
    args : tuple, default=()
        Further arguments of `fun` and `jac`.
    jac : True, callable, "jax" or "torch", optional
        Where the gradient comes from. True means that `fun` returns the value and the gradient. A
        callable ``jac(x, *args)`` returns the gradient. ``"jax"`` and ``"torch"`` differentiate
        `fun` with that library. By default it comes from finite differences.
"""

_DIFFERENCES = (None, False, "2-point", "3-point")


def _as_tuple(args: object) -> tuple[object, ...]:
    return args if isinstance(args, tuple) else (args,)


def layout_for(fun: Callable[..., object], x0: object, args: object, name: str = "x0") -> Layout:
    return Layout.for_function(x0, lambda x: fun(x, *_as_tuple(args)), name)


class Oracle:
    """Follows SciPy's conventions for `fun`, `args` and `jac`.

    Attributes
    ----------
    is_joint
        Whether one call gives the value and the gradient.
    has_gradient
        False if gradients must come from differences.
    dtype
        The precision in which the function computes.
    """

    def __init__(self, fun: Callable[..., object], args: object, jac: Any, layout: Layout) -> None:
        check_callable("fun", fun)
        jac = bool(jac) if isinstance(jac, np.bool_) else jac
        is_named = isinstance(jac, str | bool | None) and jac in (
            True,
            "jax",
            "torch",
            *_DIFFERENCES,
        )
        if not (is_named or callable(jac)):
            raise ValueError(f"jac must be True, a callable, None, 'jax' or 'torch'; got {jac!r}.")
        self._args = _as_tuple(args)
        self._layout, self._jac = layout, jac
        self._fun: Callable[..., object] = (
            (lambda x, *more: fun(x, *more, *self._args)) if self._args else fun
        )
        self.is_joint, self.has_gradient = jac in (True, "jax", "torch"), jac not in _DIFFERENCES
        self.dtype = precision_of(jac, layout)
        self._untransformed = self._fun
        if jac == "jax":
            self._fun = with_jax(self._fun, self.dtype)
        elif jac == "torch":
            self._fun = with_torch(self._fun, layout)

    def check_connection(
        self,
        x: Array,
        gradient: Array,
        bounds: tuple[Array, Array],
        *more: Array,
        may_be_constant: bool,
    ) -> None:
        """Raise an error if a library's gradient at `x` is zero only because it has lost `x`."""
        if self._jac not in ("jax", "torch"):
            return
        if gradient.any():
            parts = [part for part in self._layout.slices if not gradient[part].any()]
            has_path = True
        else:
            parts = [slice(None)]
            has_path = is_traced(
                self._jac, lambda u: self._untransformed(u, *more), x, self._layout
            )
        for part in parts:
            connection = Connection(lambda u: self.value_and_gradient(u, *more)[0], x, bounds, part)
            connection.check(
                "The value of fun", self._jac, is_traced=has_path, may_be_constant=may_be_constant
            )

    def value(self, x: Array) -> float:
        return _number(self._fun(self._layout.unpack(x)))

    def gradient(self, x: Array) -> Array:
        return self._layout.pack("The gradient", self._jac(self._layout.unpack(x), *self._args))

    def value_and_gradient(self, x: Array, *more: Array) -> tuple[float, Array]:
        both = self._fun(self._layout.unpack(x), *more)
        if not (isinstance(both, (tuple, list)) and len(both) == 2):
            subject = "The fun of a FiniteSum" if more else "With jac=True, fun"
            raise ValueError(
                f"{subject} must return a pair: the value and the gradient. For a value alone, "
                "pass jac='jax' or 'torch'."
            )
        return _number(both[0]), self._layout.pack("The gradient", both[1])


def _number(value: object) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple) and len(value) == 2:
        raise ValueError(
            "fun returned a pair. If that is the value and the gradient, pass jac=True."
        )
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiub":
        raise ValueError(
            f"fun must return one real number; got {type(value).__name__} of shape {array.shape}."
        )
    return float(array.item())
