"""The form of a user's variable: dicts, lists, tuples and named tuples with arrays at the ends."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np


class Nest(ABC):
    """A form without its arrays. In messages, `name` is what the user calls the value at hand."""

    @abstractmethod
    def leaves(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """The arrays of a value of this form, in order, each with its name."""

    @abstractmethod
    def build(self, leaves: Iterator[Any]) -> Any:
        """The value of this form that has the next of `leaves`."""

    @abstractmethod
    def spread(self, name: str, value: Any) -> Iterator[Any]:
        """A setting for each array. One that is no container serves all arrays below it."""


class Leaf(Nest):
    def leaves(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        yield name, value

    def build(self, leaves: Iterator[Any]) -> Any:
        return next(leaves)

    def spread(self, name: str, value: Any) -> Iterator[Any]:
        if not isinstance(value, list | tuple):
            yield value
        elif len(value) == 1:
            yield value[0]
        else:
            raise ValueError(f"{name} has {len(value)} entries, but x0 has 1 block(s) there.")


class _Nothing(Nest):
    """None, which JAX allows in place of a parameter."""

    def leaves(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        yield from ()

    def build(self, leaves: Iterator[Any]) -> None:
        return None

    def spread(self, name: str, value: Any) -> Iterator[Any]:
        yield from ()


@dataclass(frozen=True)
class _Keyed(Nest):
    kind: type
    children: dict[Any, Nest]

    def leaves(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if not (isinstance(value, Mapping) and value.keys() == self.children.keys()):
            raise ValueError(f"{name} must be a dict with the keys {list(self.children)}, like x0.")
        for key, child in self.children.items():
            yield from child.leaves(f"{name}[{key!r}]", value[key])

    def build(self, leaves: Iterator[Any]) -> Any:
        return self.kind((key, child.build(leaves)) for key, child in self.children.items())

    def spread(self, name: str, value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple):
            raise ValueError(f"{name} must be a dict with keys among {list(self.children)}.")
        if not isinstance(value, Mapping):
            value = dict.fromkeys(self.children, value)
        if unknown := [key for key in value if key not in self.children]:
            raise ValueError(
                f"{name} has the key {unknown[0]!r}, but x0 has only {list(self.children)} there."
            )
        for key, child in self.children.items():
            yield from child.spread(f"{name}[{key!r}]", value.get(key))


@dataclass(frozen=True)
class _Ordered(Nest):
    """A list, a tuple or a named tuple. A dict may stand for the last, with its fields as keys."""

    kind: Any
    children: list[Nest]

    def _by_field(self) -> _Keyed:
        keys = getattr(self.kind, "_fields", range(len(self.children)))
        return _Keyed(dict, dict(zip(keys, self.children, strict=True)))

    def leaves(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        count = len(self.children)
        if not (isinstance(value, list | tuple) and len(value) == count):
            raise ValueError(f"{name} must be a {self.kind.__name__} of {count} arrays, like x0.")
        for place, child in enumerate(self.children):
            yield from child.leaves(f"{name}[{place}]", value[place])

    def build(self, leaves: Iterator[Any]) -> Any:
        parts = [child.build(leaves) for child in self.children]
        return self.kind(*parts) if hasattr(self.kind, "_fields") else self.kind(parts)

    def spread(self, name: str, value: Any) -> Iterator[Any]:
        if not isinstance(value, list | tuple):
            yield from self._by_field().spread(name, value)
            return
        if len(value) != len(self.children):
            raise ValueError(
                f"{name} has {len(value)} entries, but x0 has {len(self.children)} block(s)."
            )
        for place, child in enumerate(self.children):
            yield from child.spread(f"{name}[{place}]", value[place])


def collected(x0: Any) -> Any:
    """A module's `named_parameters()` as a dict, and its `parameters()` as a tuple."""
    if not isinstance(x0, Iterator):
        return x0
    items = tuple(x0)
    are_named = all(isinstance(item, tuple) and isinstance(item[0], str) for item in items)
    return dict(items) if are_named else items


def nest_of(x0: Any) -> Nest:
    """As in SciPy, whatever NumPy reads as one array is one, except for a tuple of arrays."""
    if x0 is None:
        return Leaf()
    if isinstance(x0, tuple) and not all(_array_dimensions(each) == 0 for each in x0):
        if not hasattr(x0, "_fields"):
            return _Ordered(tuple, [_array_or_nest(each) for each in x0])
        return whole_nest(x0)
    return Leaf() if _array_dimensions(x0) is not None else whole_nest(x0)


def _array_or_nest(value: Any) -> Nest:
    is_array = not hasattr(value, "_fields") and _array_dimensions(value) is not None
    return Leaf() if is_array else whole_nest(value)


def _array_dimensions(value: Any) -> int | None:
    """None if NumPy cannot make one array of it."""
    if value is None or isinstance(value, Mapping):
        return None
    if not isinstance(value, list | tuple):
        return len(getattr(value, "shape", ()))
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):  # The last is for tensors that need a gradient.
        return None
    return None if array.dtype == object and not _holds_numbers(value) else array.ndim


def whole_nest(value: Any) -> Nest:
    """Every container is a level of its own, except for a plain sequence of Python's numbers."""
    if value is None:
        return _Nothing()
    if isinstance(value, Mapping):
        kind = OrderedDict if isinstance(value, OrderedDict) else dict
        return _Keyed(kind, {key: whole_nest(each) for key, each in value.items()})
    if not isinstance(value, list | tuple):
        return Leaf()
    if hasattr(value, "_fields"):
        return _Ordered(type(value), [whole_nest(each) for each in value])
    if _holds_numbers(value) and _array_dimensions(value) is not None:
        return Leaf()
    return _Ordered(list if isinstance(value, list) else tuple, [whole_nest(v) for v in value])


def _holds_numbers(value: Any) -> bool:
    if type(value) in (list, tuple):
        return bool(value) and all(map(_holds_numbers, value))
    return isinstance(value, Number)
