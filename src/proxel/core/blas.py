"""Holding BLAS to one thread, for as long as any thread of the process is solving."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # threadpoolctl would otherwise ignore every other thread's limits from now on.
    getattr(library, "clear_controlling_thread", lambda: None)()


class _Holders:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.threads_before: list[int] = []


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Holders.__init__(_holders))


def limit_this_thread() -> None:
    for library in filter(_is_per_thread, _libraries()):
        _set_threads(library, 1)


@contextlib.contextmanager
def single_threaded() -> Iterator[int | None]:
    """Yields how many threads BLAS was allowed before, if that is known."""
    with _holders.lock:
        if not _holders.count:
            _holders.threads_before = [library.num_threads for library in _libraries()]
        _holders.count += 1
    try:
        for library in _libraries():
            _set_threads(library, 1)
        yield min(_holders.threads_before, default=None)
    finally:
        with _holders.lock:
            _holders.count -= 1
            for library, threads in zip(_libraries(), _holders.threads_before, strict=False):
                if not _holders.count or _is_per_thread(library):
                    _set_threads(library, threads)
