"""The one way to Numba's private interfaces. Each part does without if one is gone."""

import contextlib
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.extending import overload_method

from proxel.compiler import store

_GONE = ImportError, AttributeError, TypeError


def compiler_lock() -> Any:
    """The lock that Numba holds while it compiles."""
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return threading.RLock()
    return global_compiler_lock


def known_options(**options: object) -> dict[str, object]:
    """Those of Numba's undocumented options that it still has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def kernel_options() -> dict[str, object]:
    """Those that take the shorter way through Numba."""
    try:
        from proxel.compiler.machine.pipeline import KernelCompiler
    except _GONE:
        return {}
    return {"pipeline_class": KernelCompiler}


def helper_options() -> dict[str, object]:
    """The same for functions that only run inside a kernel."""
    options = known_options(forceinline=True, no_cpython_wrapper=True)
    with contextlib.suppress(*_GONE):
        from proxel.compiler.machine.pipeline import HelperCompiler

        if "no_cpython_wrapper" in options:  # A wrapper would need machine code.
            options["pipeline_class"] = HelperCompiler
    return options


def expose_method(name: str, resolve: Callable[..., object], options: dict[str, object]) -> None:
    """Let kernels call `name` on a named tuple, unless that has a field of this name."""
    try:
        from numba.core.typing.templates import infer_getattr, make_overload_method_template
        from numba.extending import overload

        template = make_overload_method_template(
            types.BaseNamedTuple, name, resolve, inline="never", jit_options=options, strict=False
        )
        resolve_attribute = template._resolve
    except _GONE:
        overload_method(types.BaseNamedTuple, name, jit_options=options, strict=False)(resolve)
        return

    @infer_getattr
    class UnlessField(template):  # type: ignore[misc, valid-type]
        def _resolve(self, twin: Any, attribute: str) -> object:
            return None if attribute in twin.fields else resolve_attribute(self, twin, attribute)

    overload(resolve, jit_options=options, strict=False)(resolve)


class _Stored:
    """It stands in for Numba's cache of one dispatcher, and keeps the files in `store`."""

    cache_path = ""

    def __init__(self, name: str) -> None:
        self._name = name

    @staticmethod
    def _signature(types: object, codegen: Any) -> str:
        return repr((types, codegen.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK))

    def load_overload(self, types: object, context: Any) -> object:
        with contextlib.suppress(*_GONE):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if content := store.load(self._name, self._signature(types, context.codegen())):
                # Machine code needs only the runtime. Numba's own cache also sets up the whole
                # compiler here, which takes a third of a second.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, types: object, result: Any) -> None:
        with contextlib.suppress(*_GONE):
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                signature = self._signature(types, result.codegen)
                store.save(self._name, signature, dumps(result._reduce()))


def enable_store(dispatcher: Any, name: str) -> None:
    """Without it, the kernel is compiled in every process."""
    cache = getattr(dispatcher, "_cache", None)
    if hasattr(cache, "load_overload") and hasattr(cache, "save_overload"):
        dispatcher._cache = _Stored(name)
