"""One source for two ways of running: the same code, with other meanings for its global names."""

import builtins
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any, NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class Helper(NamedTuple):
    """What a kernel runs when it calls a helper or another kernel."""

    source: Callable[..., object]
    is_in_order: bool = False


HELPERS: dict[object, Helper] = {}


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A helper, which is compiled into the kernels that call it."""
    HELPERS[function] = Helper(function)
    return function


def inlined_in_order(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inlined`, for arithmetic whose accuracy rests on the order as written."""
    HELPERS[function] = Helper(function, is_in_order=True)
    return function


def rebound(
    function: Any, meaning: Callable[[str, Any], object], code: CodeType | None = None
) -> Callable[..., Any]:
    """A copy of `function`, which finds `meaning(name, value)` for each global that it uses."""
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if name in scope or hasattr(builtins, name):
            scope[name] = meaning(name, scope.get(name, getattr(builtins, name, None)))
    copy = FunctionType(
        code or function.__code__, scope, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = function.__qualname__
    return copy
