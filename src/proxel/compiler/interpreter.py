"""Kernels as Python runs them, with the arithmetic of machine code.

Python's floats and `math` raise an error where the processor gives infinity or NaN. So every float
in a kernel becomes NumPy's, whether it is an argument, a field, a global or a literal.
"""

import functools
import math
from collections.abc import Callable
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from proxel.compiler import language
from proxel.compiler.compilable import Compilable, fields_of, methods_of
from proxel.compiler.rebinding import HELPERS, rebound

_SLOWDOWN = 250.0  # On the loops of small problems. The very shortest are a few times slower still.
_LIKE_NUMPY = (
    "acos acosh asin asinh atan atan2 atanh copysign cos cosh exp exp2 expm1 fabs hypot isfinite "
    "isinf isnan log log10 log1p log2 pow sin sinh sqrt tan tanh"
)


def _without_errors(function: Callable[[float], float]) -> Callable[[float], float]:
    """For the functions that NumPy lacks. Those that can fail do so at a pole or by overflow."""

    def call(x: float) -> float:
        try:
            return np.float64(function(x))
        except (OverflowError, ValueError):
            return np.float64(math.inf)

    return call


_FUNCTIONS: dict[object, object] = {
    **{getattr(math, name): getattr(np, name) for name in _LIKE_NUMPY.split()},
    **{each: _without_errors(each) for each in (math.erf, math.erfc, math.gamma, math.lgamma)},
}


def _maximum(*values: Any) -> Any:
    if len(values) == 2:
        first, second = values
        return language.where(second > first, second, first)
    return max(*values)


def _minimum(*values: Any) -> Any:
    if len(values) == 2:
        first, second = values
        return language.where(second < first, second, first)
    return min(*values)


def _integer(value: Any) -> Any:
    """Python's integers, unlike NumPy's unsigned ones, stay integers among signed ones."""
    return value.astype(np.intp) if type(value) is np.ndarray else int(value)


_FUNCTIONS |= {max: _maximum, min: _minimum}


def _global(name: str, value: Any, takes_arrays: bool) -> object:
    if name == "SLOWDOWN":
        return _SLOWDOWN
    if value is math:
        return _math()
    if value is int or value is language.unsigned:
        return _integer
    if value is float:
        return np.float64
    if not takes_arrays and (value is language.each or value is language.each_index):
        return range
    if isinstance(value, FunctionType) and value in HELPERS:
        return interpreted(HELPERS[value].source)
    if isinstance(value, BuiltinFunctionType):
        return _FUNCTIONS.get(value, value)
    return for_python(value) if type(value) is float else value


@functools.cache
def _math() -> SimpleNamespace:
    members = {name: value for name, value in vars(math).items() if not name.startswith("_")}
    return SimpleNamespace(**{name: _global(name, each, True) for name, each in members.items()})


@functools.cache
def interpreted(function: Any, takes_arrays: bool = True) -> Callable[..., Any]:
    """Call it on what `for_python` gives, and with NumPy's warnings off."""
    code = function.__code__
    literals = tuple(np.float64(each) if type(each) is float else each for each in code.co_consts)
    meaning = functools.partial(_global, takes_arrays=takes_arrays)
    return rebound(function, meaning, code.replace(co_consts=literals))


@functools.cache
def _stand_in(kind: Any) -> type:
    """A class with no more than the methods that machine code would see."""
    takes_arrays = kind._takes_arrays()
    methods = {name: interpreted(each, takes_arrays) for name, each in methods_of(kind).items()}
    return type(kind.__name__, (), methods)


def for_python(argument: Any) -> Any:
    kind: Any = type(argument)
    if kind is float:
        return np.float64(argument)
    if isinstance(argument, Compilable):
        copy = _stand_in(kind)()
        for name in fields_of(kind):
            setattr(copy, name, for_python(getattr(argument, name)))
        return copy
    if isinstance(argument, tuple):
        return getattr(kind, "_make", tuple)(map(for_python, argument))
    return argument


def from_python(result: Any) -> Any:
    """With Python's own numbers, as machine code returns them."""
    if isinstance(result, tuple):
        return tuple(map(from_python, result))
    return result.item() if isinstance(result, np.generic) else result
