"""A user's variable, of any shape or in blocks, as one flat vector."""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.checks import as_real_array, check_finite
from proxel.problems.function.nest import Leaf, Nest, collected, nest_of, whole_nest

VARIABLE = """
    x0 : array-like, or a nest of arrays
        The start: an array of any shape, or any nest of dicts, lists, tuples and named tuples,
        such as a JAX pytree or a module's ``named_parameters()``. `fun` and ``Result.x`` get the
        variable in the same form.
"""


def _to_array(name: str, value: object) -> Array:
    return as_real_array(name, value.detach().cpu() if hasattr(value, "detach") else value)


class Layout:
    """As in SciPy, a number is a vector of length one, and a tuple of numbers is a vector.

    Attributes
    ----------
    start
        The flat `x0`.
    names, shapes
        Of each block.
    given
        The blocks as the user gave them, with their own types and devices.
    """

    def __init__(self, x0: Any, name: str = "x0", nest: Nest | None = None) -> None:
        x0 = collected(x0)
        self.nest = nest or nest_of(x0)
        self.is_nested = not isinstance(self.nest, Leaf)
        named = dict(self.nest.leaves(name, x0))
        self.names = list(named)
        self.given = list(named.values())
        blocks = [_to_array(label, block) for label, block in named.items()]
        if not blocks:
            raise ValueError(f"{name} is empty.")
        if not self.is_nested:
            blocks = [np.atleast_1d(blocks[0])]
        for label, block in zip(self.names, blocks, strict=True):
            check_finite(label, block)
            if not block.size:
                raise ValueError(f"{label} is empty.")
        self.shapes = [block.shape for block in blocks]
        self.sizes = [block.size for block in blocks]
        ends = itertools.accumulate(self.sizes, initial=0)
        self.slices = [slice(*span) for span in itertools.pairwise(ends)]
        self.start = np.concatenate([block.ravel() for block in blocks])

    @staticmethod
    def for_function(x0: Any, call: Callable[[Array], object], name: str = "x0") -> "Layout":
        """A named tuple of numbers is a vector too, unless the function asks for its fields."""
        layout = Layout(x0, name)
        if layout.is_nested or not hasattr(x0, "_fields"):
            return layout
        with contextlib.suppress(Exception):  # Any other fault shows again in the solve.
            try:
                call(layout.start.copy())
            except AttributeError as error:
                if hasattr(x0, error.name or ""):
                    return Layout(x0, name, whole_nest(x0))
        return layout

    def first(self, x0: object) -> Array:
        """The flat start of a solve, which may be given another `x0`."""
        return self.start if x0 is None else check_finite("x0", self.pack("x0", collected(x0)))

    def blocks(self, x: Array) -> list[Array]:
        """Views of `x`."""
        return [
            x[part].reshape(shape) for part, shape in zip(self.slices, self.shapes, strict=True)
        ]

    def name_of(self, j: int) -> str:
        """What the user calls an entry of the flat variable."""
        block = next(k for k, part in enumerate(self.slices) if j < part.stop)
        index = np.unravel_index(j - self.slices[block].start, self.shapes[block])
        name = self.names[block]
        return f"{name}[{', '.join(map(str, index))}]" if index else name

    def leaves(self, value: Any, name: str = "x") -> list[Any]:
        """The blocks of something in the user's form."""
        return [leaf for _, leaf in self.nest.leaves(name, value)]

    def nested(self, blocks: Iterable[Any]) -> Any:
        """The inverse of `leaves`."""
        return self.nest.build(iter(blocks))

    def unpack(self, x: Array) -> Any:
        """A copy in the user's form, which the user may keep or change."""
        if self.is_nested:
            return self.nested(self.blocks(x.copy()))
        return x.copy().reshape(self.shapes[0])

    def pack(self, name: str, value: Any) -> Array:
        """A flat copy of something shaped like the variable."""
        is_plain = type(value) is np.ndarray and value.dtype == np.float64
        if is_plain and not self.is_nested and value.shape == self.shapes[0]:
            return value.flatten()
        flat = np.empty(len(self.start))
        leaves = self.nest.leaves(name, value)
        for (label, leaf), shape, part in zip(leaves, self.shapes, self.slices, strict=True):
            block = _to_array(label, leaf)
            is_flattened = block.size == part.stop - part.start and min(block.ndim, len(shape)) <= 1
            if block.shape != shape and not is_flattened:
                raise ValueError(
                    f"{label} has shape {block.shape}, but the variable has shape {shape}."
                )
            flat[part] = block.ravel()
        return flat
