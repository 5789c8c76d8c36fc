"""The objects that kernels take as arguments, and what kernels see of them."""

import dataclasses
import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, ClassVar


class Compilable:
    """Base of dataclasses that kernels take as arguments.

    Fields are numbers, arrays or other `Compilable`s. `_constants` names further attributes that
    kernels see, and `_python_only` the fields and methods that they do not.
    """

    _constants: ClassVar[tuple[str, ...]] = ()
    _python_only: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _takes_arrays(cls) -> bool:
        """Whether Python may run a loop over `each` in its methods on whole arrays."""
        return True


@functools.cache
def fields_of(kind: Any) -> tuple[str, ...]:
    if not dataclasses.is_dataclass(kind):
        raise ValueError(f"{kind.__name__} must be a dataclass: add @dataclass(frozen=True).")
    names = [*(field.name for field in dataclasses.fields(kind)), *kind._constants]  # type: ignore[union-attr]
    return tuple(name for name in dict.fromkeys(names) if name not in kind._python_only)  # type: ignore[union-attr]


@functools.cache
def _reader(kind: Any) -> Callable[[Any], tuple[Any, ...]]:
    names = fields_of(kind)
    if len(names) > 1:  # With fewer, the fast getter would return no tuple.
        return operator.attrgetter(*names)
    return lambda argument: tuple(getattr(argument, name) for name in names)


def values_of(argument: Any) -> tuple[Any, ...]:
    kind: Any = type(argument)
    return _reader(kind)(argument)


def methods_of(kind: Any) -> dict[str, Callable[..., object]]:
    return {
        name: method
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_") and name not in kind._python_only
    }
