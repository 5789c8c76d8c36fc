"""Compiled kernels, specialised on the classes of their arguments.

A `Compilable` dataclass reaches a kernel as a named tuple of its fields, on which the class's
methods can be called. One kernel thus serves every matrix layout, loss and penalty.
"""

import collections
import dataclasses
import functools
import inspect
import itertools
import os
from collections.abc import Callable
from typing import Any, ClassVar, ParamSpec, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.core.typing.templates import infer_getattr, make_overload_method_template
from numba.extending import intrinsic, overload

from proxel.compiler.helpers import HelperCompiler
from proxel.compiler.kernel_cache import FOREIGN, enable_cache
from proxel.exports import is_proxels

P = ParamSpec("P")
R = TypeVar("R")
# What an intrinsic returns: its types, and the function that emits its instructions.
Lowering: TypeAlias = tuple[Signature, Callable[..., ir.Value | None]]

# Full fastmath would remove NaN checks. Kernels never allocate, so they count no references.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
_INLINED = {
    **_OPTIONS,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": HelperCompiler,
}
# Numba checks a signed index for being negative, which stops vectorisation.
unsigned: Any = np.uint64
_PLAIN = frozenset({np.ndarray, float, int, bool, np.float64})  # These need no twin.
_serial_numbers = itertools.count()
_arities: dict[str, int] = {}

if hasattr(os, "register_at_fork"):  # A child would wait forever for another thread's compilation.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class Compilable:
    """Base of dataclasses that kernels take as arguments.

    Fields are numbers, arrays or other `Compilable`s. `_constants` names further attributes that
    kernels see, and `_python_only` the fields and methods that they do not.
    """

    _constants: ClassVar[tuple[str, ...]] = ()
    _python_only: ClassVar[tuple[str, ...]] = ()


def _once(function: Callable[..., R]) -> Callable[..., R]:
    """Like `functools.cache`, but threads that come together get the same object.

    Of two twins of one class, one would never match a stored kernel, and load it at every call.
    """
    locked = global_compiler_lock(functools.cache(function))
    return functools.cache(locked)


@functools.cache
def _expose_method(name: str, arity: int) -> None:
    """Let kernels call `name` on any twin that has such a method."""
    if _arities.setdefault(name, arity) != arity:
        raise ValueError(
            f"Two compiled methods named {name!r} take different arguments. Rename yours."
        )

    def resolve(self: types.BaseNamedTuple, *args: types.Type) -> object:
        return getattr(getattr(self.instance_class, "_source", None), name, None)

    # Numba cannot lower a call through *args, so it is shown a plain list of parameters.
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(f"_{place}", kind) for place in range(arity)]
    resolve.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    options = {"jit_options": _INLINED, "strict": False}
    template = make_overload_method_template(
        types.BaseNamedTuple, name, resolve, inline="never", **options
    )

    @infer_getattr
    class UnlessField(template):  # type: ignore[misc, valid-type]
        """One class's method must not hide another's field of the same name."""

        def _resolve(self, twin: types.BaseNamedTuple, attribute: str) -> object:
            return None if attribute in twin.fields else super()._resolve(twin, attribute)

    overload(resolve, **options)(resolve)


@_once
def _twin_class(source: Any) -> Any:
    """The named tuple that stands for `source` inside kernels."""
    # Numba tells named tuples apart by name alone, and cannot call a method of an empty one.
    name = f"{source.__module__}_{source.__name__}".replace(".", "_").lstrip("_")
    if not is_proxels(source):
        name += f"{FOREIGN}{next(_serial_numbers)}"
    if not hasattr(source, "__dataclass_fields__"):
        raise ValueError(f"{source.__name__} must be a dataclass: add @dataclass(frozen=True).")
    names = [*(field.name for field in dataclasses.fields(source)), *source._constants]
    fields = [name for name in dict.fromkeys(names) if name not in source._python_only]
    twin: Any = collections.namedtuple(name, [*fields, "filler"])  # type: ignore[misc]
    twin.__module__, twin.__qualname__ = source.__module__, f"{source.__qualname__}._twin"
    twin._source, source._twin = source, twin
    for method_name, method in inspect.getmembers(source, inspect.isfunction):
        if not method_name.startswith("_") and method_name not in source._python_only:
            _expose_method(method_name, method.__code__.co_argcount)
    return twin


def _to_kernel(argument: object) -> object:
    if not isinstance(argument, Compilable):
        return argument
    twin = _twin_class(type(argument))
    return twin(*[_to_kernel(getattr(argument, name)) for name in twin._fields[:-1]], False)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function for calls from Python or from kernels: cached, and free of the GIL."""
    if config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)

    @_once
    def dispatcher() -> Callable[..., R]:
        compiled = njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
        enable_cache(compiled)
        return compiled

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if _PLAIN.issuperset(map(type, args)):
            return dispatcher()(*args, **kwargs)
        return dispatcher()(*map(_to_kernel, args), **kwargs)

    in_kernels(call)(function)
    return call


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a helper that only kernels call."""
    return njit(**_INLINED)(function)


def inlined_in_order(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inlined`, for arithmetic whose accuracy rests on the order as written."""
    return njit(**{**_INLINED, "fastmath": False})(function)


def in_kernels(function: Callable[..., object]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorates what kernels run when they call the Python `function`."""

    def register(compiled: Callable[P, R]) -> Callable[P, R]:
        overload(function, jit_options=_INLINED, strict=False)(
            functools.wraps(compiled)(lambda *_: compiled)
        )
        return compiled

    return register


def also_inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inlined`, for a helper that Python calls too, as it does the methods of a loss."""
    return in_kernels(function)(function)


def in_order_or(plain: Callable[P, R]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `inlined_in_order`, with the function that runs when Python calls it."""

    def register(compiled: Callable[P, R]) -> Callable[P, R]:
        overload(plain, jit_options={**_INLINED, "fastmath": False}, strict=False)(
            functools.wraps(compiled)(lambda *_: compiled)
        )
        return compiled if config.DISABLE_JIT else plain

    return register


def instead_of(plain: Callable[..., R]) -> Callable[[Callable[P, R]], Callable[..., R]]:
    """Like `inlined`, with the function that stands for it under `NUMBA_DISABLE_JIT`."""
    return (lambda _: plain) if config.DISABLE_JIT else inlined


def intrinsic_or(plain: Callable[..., R]) -> Callable[[Callable[..., object]], Callable[..., R]]:
    """Numba's `intrinsic`, with the function that stands for it under `NUMBA_DISABLE_JIT`."""
    return (lambda _: plain) if config.DISABLE_JIT else intrinsic


@intrinsic_or(lambda array, index: None)
def prefetch(_: object, array: types.Type, index: types.Type) -> Lowering:
    """Ask the processor to load `array.flat[index]`. An index past the end is harmless."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        i32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, i32, i32, i32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, i32(0), i32(3), i32(1)])

    return types.void(array, types.intp), emit


@intrinsic_or(lambda index: index)
def keep_scalar(_: object, index: types.Type) -> Lowering:
    """Return `index`, hidden from the optimiser so that its loop is not vectorised.

    Vector gathers are slower than plain loads, and on short loops their set-up is mispredicted.
    """

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        call = builder.asm(kind, "", "=r,0", args, side_effect=False)
        call.attributes.add("readnone")
        return call

    return index(index), emit
