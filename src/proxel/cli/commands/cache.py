"""Where compiled kernels are stored."""

import os
from pathlib import Path

import numba

import proxel


def _probe() -> None:
    """Numba puts a function of this package where it puts the kernels."""


def cache_folder() -> Path:
    """The folder under which kernels are stored. Raises if there is none to write to."""
    wanted = numba.config.CACHE_DIR
    try:
        found = Path(os.path.abspath(numba.njit(cache=True)(_probe).stats.cache_path))
    except RuntimeError:
        raise ValueError(
            "No folder for compiled kernels is writable. Set NUMBA_CACHE_DIR to one that is."
        ) from None
    if wanted and not found.is_relative_to(os.path.abspath(wanted)):
        raise ValueError(f"NUMBA_CACHE_DIR is {wanted}, which is not a writable folder.")
    package = Path(os.path.abspath(proxel.__file__)).parent
    return package if not wanted and found.is_relative_to(package) else found.parent


def stored_kernels(folder: Path) -> set[Path]:
    return set(folder.rglob("proxel.*.nbc"))
