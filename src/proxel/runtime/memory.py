"""How much memory the process may use, so that what cannot fit is refused before it is tried."""

import contextlib
import os
from pathlib import Path

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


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
