"""How much memory the process may use, so that what cannot fit is refused before it is tried."""

import contextlib
import math
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from proxel.arrays import Array

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_FEW_NUMBERS = 10**7  # They fit anywhere, so the limit is not looked up.


def memory_limit() -> int:
    """In bytes: the least of the machine's memory, a container's limit and the process's."""
    if not hasattr(os, "sysconf"):
        return 16 * 2**30
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def shortage(what: str, numbers: float) -> str | None:
    """Why so many float64 `numbers` cannot be held, or None if they take half of the memory."""
    limit = memory_limit() / 2
    if 8 * numbers <= limit:
        return None
    return f"{what} would take {8e-9 * numbers:.3g} GB of memory, and {limit / 1e9:.3g} GB is safe"


@contextlib.contextmanager
def explaining_memory(what: str, numbers: float = 0.0) -> Iterator[None]:
    """Refuse `what` if it needs more float64 `numbers` than fit, or once an array does not."""
    if numbers > _FEW_NUMBERS and 8 * numbers > memory_limit():
        raise ValueError(f"{what} needs at least {8e-9 * numbers:.3g} GB of memory. {_limit()}")
    try:
        yield
    except MemoryError as error:
        needed = 8 * numbers
        if hasattr(error, "shape") and hasattr(error, "dtype"):  # NumPy's says what it asked for.
            needed = max(needed, math.prod(error.shape) * error.dtype.itemsize)
        amount = f"at least {needed / 1e9:.3g} GB of memory, and " if needed else ""
        raise ValueError(f"{what} needs {amount}more than is free. {_limit()}") from error


def _limit() -> str:
    return f"This process may use {memory_limit() / 1e9:.3g} GB in all."


def untouched_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that take memory only in the small pages that are written.

    NumPy asks for pages of 2 MB, which a few scattered numbers would all bring in.
    """
    if not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return np.zeros(shape)
    try:
        pages = mmap.mmap(-1, 8 * math.prod(shape), flags=mmap.MAP_PRIVATE)
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    except OSError:
        return np.zeros(shape)
    return np.frombuffer(pages).reshape(shape)
