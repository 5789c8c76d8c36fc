"""A user's variable, of any shape or in blocks, as one flat vector."""

import itertools
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.checks import as_real_array, check_finite


def _to_array(name: str, value: object) -> Array:
    return as_real_array(name, value.detach().cpu() if hasattr(value, "detach") else value)


class Layout:
    """As in SciPy, a number is a vector of length one, and a tuple of numbers is a vector.

    Attributes
    ----------
    start
        The flat `x0`.
    shapes
        The shape of each block.
    """

    def __init__(self, x0: Any, name: str = "x0") -> None:
        self.is_tuple = isinstance(x0, tuple) and any(map(np.ndim, x0))
        if self.is_tuple:
            named = {f"{name}[{k}]": _to_array(f"{name}[{k}]", block) for k, block in enumerate(x0)}
        else:
            named = {name: np.atleast_1d(_to_array(name, x0))}
        for label, block in named.items():
            check_finite(label, block)
            if not block.size:
                raise ValueError(f"{label} is empty.")
        self.shapes = [block.shape for block in named.values()]
        self.sizes = [block.size for block in named.values()]
        ends = itertools.accumulate(self.sizes, initial=0)
        self.slices = [slice(*span) for span in itertools.pairwise(ends)]
        self.start = np.concatenate([block.ravel() for block in named.values()])

    def first(self, x0: object) -> Array:
        """The flat start of a solve, which may be given another `x0`."""
        return self.start if x0 is None else check_finite("x0", self.pack("x0", x0))

    def blocks(self, x: Array) -> list[Array]:
        """Views of `x`."""
        return [
            x[part].reshape(shape) for part, shape in zip(self.slices, self.shapes, strict=True)
        ]

    def unpack(self, x: Array) -> Array | tuple[Array, ...]:
        """A copy in the user's form, which the user may keep or change."""
        return tuple(self.blocks(x.copy())) if self.is_tuple else x.copy().reshape(self.shapes[0])

    def pack(self, name: str, value: Any) -> Array:
        """A flat copy of something shaped like the variable."""
        is_plain = type(value) is np.ndarray and value.dtype == np.float64
        if is_plain and not self.is_tuple and value.shape == self.shapes[0]:
            return value.flatten()
        if self.is_tuple and not (
            isinstance(value, tuple | list) and len(value) == len(self.shapes)
        ):
            raise ValueError(f"{name} must be a tuple of {len(self.shapes)} arrays, like x0.")
        blocks = [_to_array(name, block) for block in (value if self.is_tuple else [value])]
        for block, shape, size in zip(blocks, self.shapes, self.sizes, strict=True):
            if block.shape != shape and not (
                block.size == size and min(block.ndim, len(shape)) <= 1
            ):
                raise ValueError(
                    f"{name} has shape {block.shape}, but the variable has shape {shape}."
                )
        return np.concatenate([block.ravel() for block in blocks])
