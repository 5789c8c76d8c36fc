"""How kernels are declared. Each has one source, which Python or Numba runs, as `choice` decides.

A kernel is specialised on the classes of its `Compilable` arguments, and may call their methods.
One kernel thus serves every matrix layout, loss and penalty.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from proxel.compiler.choice import Kernel
from proxel.compiler.compilable import Compilable
from proxel.compiler.language import (
    SLOWDOWN,
    each,
    each_index,
    flat,
    for_row,
    keep_scalar,
    least,
    prefetch,
    summed,
    unsigned,
    where,
)
from proxel.compiler.rebinding import HELPERS, Helper, inlined, inlined_in_order

__all__ = [
    "SLOWDOWN", "Compilable", "array_kernel", "each", "each_index", "flat", "for_row", "inlined",
    "inlined_in_order", "iterative_kernel", "keep_scalar", "kernel", "least", "prefetch", "summed",
    "unsigned", "where",
]  # fmt: skip

P = ParamSpec("P")
R = TypeVar("R")

# What Python needs for a call, in seconds for each entry of the arrays that it is given. They
# only judge calls that would take long, so they lean towards the worst case.
_BY_ARRAYS = 1e-7
_BY_ENTRIES = 1e-6
_REPEATEDLY = 5e-5
# The seconds that a kernel may spend in Python. That is about half of what compiling it takes.
_PATIENCE = 0.1


def _declare(function: Callable[P, R], pace: float, patience: float) -> Callable[P, R]:
    run = Kernel(function, pace, max(pace, _BY_ENTRIES), patience).run

    @functools.wraps(function)
    def call(*args: P.args, **_: P.kwargs) -> R:
        return run(args)

    HELPERS[call] = Helper(function)
    return call


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """For calls from Python or from kernels, with positional arguments. It releases the GIL."""
    return _declare(function, _BY_ENTRIES, _PATIENCE)


def array_kernel(function: Callable[P, R], patience: float = _PATIENCE) -> Callable[P, R]:
    """A `kernel` whose inner loops are over `each`, so that Python runs them on whole arrays."""
    return _declare(function, _BY_ARRAYS, patience)


def iterative_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A `kernel` that visits its entries many times in one call."""
    return _declare(function, _REPEATEDLY, _PATIENCE)
