"""Where compiled kernels are stored."""

import os
from pathlib import Path

from proxel.compiler import store


def cache_folder() -> Path:
    """The folder under which kernels are stored. Raises if there is none to write to."""
    wanted = os.environ.get("NUMBA_CACHE_DIR")
    found = store.writable_folder()
    if found:
        return found.parent if wanted else found
    if wanted:
        raise ValueError(f"NUMBA_CACHE_DIR is {wanted}, which is not a writable folder.")
    raise ValueError(
        "No folder for compiled kernels is writable. Set NUMBA_CACHE_DIR to one that is."
    )


def stored_kernels(folder: Path) -> set[Path]:
    return set(folder.rglob("proxel.*.nbc"))
