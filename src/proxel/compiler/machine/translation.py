"""A kernel's source as Numba is to see it.

A `Compilable` reaches machine code as its *twin*, a named tuple of its fields on which the class's
methods can be called. The names of helpers and instructions are bound to Numba's objects for them.
"""

import builtins
import collections
import functools
import inspect
import itertools
import os
from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Any, TypeVar

from numba import njit

from proxel.compiler.compilable import Compilable, fields_of, methods_of, values_of
from proxel.compiler.machine import (  # noqa: F401
    collector,
    elementary,
    lanes,
    lapack,
    notice,
    private,
    thin_products,
    vectors,
)
from proxel.compiler.machine.instructions import FOR_NUMBERS, IN_MACHINE_CODE
from proxel.compiler.rebinding import HELPERS, Helper, rebound
from proxel.exports import is_proxels

R = TypeVar("R")

# Full fastmath would remove NaN checks. Kernels never allocate, so they count no references.
_OPTIONS = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    **private.known_options(_nrt=False, no_cfunc_wrapper=True),
}
_OF_KERNELS = _OPTIONS | private.kernel_options() | {"nogil": True}
_OF_HELPERS = _OPTIONS | private.helper_options()
_lock = private.compiler_lock()
_serial_numbers = itertools.count()
_arities: dict[str, int] = {}

if hasattr(os, "register_at_fork"):  # A child would wait forever for another thread's compilation.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def _once(function: Callable[..., R]) -> Callable[..., R]:
    """Like `functools.cache`, but threads that come together get the same object.

    Of two twins of one class, one would never match a stored kernel, and load it at every call.
    """
    cached = functools.cache(function)

    @functools.cache
    def locked(*arguments: Any) -> R:
        with _lock:
            return cached(*arguments)

    return locked


def _global(name: str, value: object, is_own: bool) -> object:
    if is_own and name in FOR_NUMBERS and value is getattr(builtins, name):
        return FOR_NUMBERS[name]
    if not isinstance(value, FunctionType):
        return value
    found = IN_MACHINE_CODE.get(value) or HELPERS.get(value, value)
    return _helper(found) if isinstance(found, Helper) else found


@_once
def _translated(function: Callable[..., object]) -> Callable[..., object]:
    return rebound(function, functools.partial(_global, is_own=is_proxels(function)))


@_once
def _helper(helper: Helper) -> object:
    options = _OF_HELPERS | {"fastmath": False} if helper.is_in_order else _OF_HELPERS
    return njit(**options)(_translated(helper.source))


@functools.cache
def _expose_method(name: str, arity: int) -> None:
    """Let kernels call `name` on any twin that has such a method."""
    if _arities.setdefault(name, arity) != arity:
        raise ValueError(
            f"Two compiled methods named {name!r} take different arguments. Rename yours."
        )

    def resolve(self: Any, *args: object) -> object:
        method = getattr(getattr(self.instance_class, "_source", None), name, None)
        return _translated(method) if inspect.isfunction(method) else None

    # Numba cannot lower a call through *args, so it is shown a plain list of parameters.
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(f"_{place}", kind) for place in range(arity)]
    resolve.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    private.expose_method(name, resolve, _OF_HELPERS)


@_once
def _twin_class(source: Any) -> Any:
    # Numba tells named tuples apart by name alone, and cannot call a method of an empty one.
    name = f"{source.__module__}_{source.__name__}".replace(".", "_").lstrip("_")
    if not is_proxels(source):
        name += f"_{next(_serial_numbers)}"
    twin: Any = collections.namedtuple(name, [*fields_of(source), "filler"])  # type: ignore[misc]
    # A stored kernel finds the twin under this path.
    twin.__module__ = source.__module__
    twin.__qualname__ = f"{source.__qualname__}._twin"
    twin._source = source
    source._twin = twin
    for method_name, method in methods_of(source).items():
        _expose_method(method_name, method.__code__.co_argcount)
    return twin


def _for_machine(arguments: Iterable[Any]) -> list[object]:
    return [_twin(each) if isinstance(each, Compilable) else each for each in arguments]


def _twin(argument: Compilable) -> object:
    return _twin_class(type(argument))(*_for_machine(values_of(argument)), False)


@_once
def _dispatcher(source: Callable[..., R], name: str | None) -> Callable[..., R]:
    dispatcher = njit(**_OF_KERNELS)(_translated(source))
    notice.watch(dispatcher)
    collector.watch(dispatcher)
    if name:
        private.enable_store(dispatcher, name)
    return dispatcher


def compile_kernel(
    source: Callable[..., R], name: str | None, has_objects: bool
) -> Callable[..., R]:
    """It is compiled or loaded at its first call with each signature, and stored under `name`."""
    dispatcher = _dispatcher(source, name)
    if not has_objects:
        return dispatcher
    return lambda *arguments: dispatcher(*_for_machine(arguments))
