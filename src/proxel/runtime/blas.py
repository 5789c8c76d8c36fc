"""Holding BLAS to one thread, for as long as any thread of the process is solving."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import LibController, ThreadpoolController


@functools.cache
def _libraries() -> list[LibController]:
    """Without any that was built for one thread, as SCS's is: its count is nobody's limit."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [each for each in found if getattr(each, "threading_layer", None) != "disabled"]


def _is_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


def _setter(kind: type[LibController]) -> str:
    """The public method of newer versions does nothing while another thread has set a limit."""
    return "_real_set_num_threads" if hasattr(kind, "_real_set_num_threads") else "set_num_threads"


def _set_threads(library: LibController, threads: int) -> None:
    getattr(library, _setter(type(library)))(threads)


_lock = threading.RLock()
_solves: set[object] = set()
_limits: dict[str, int] = {}  # By each library's path: what it gets back after the last solve.
_undo = contextlib.ExitStack()


def _defer_limits(kind: type[LibController]) -> None:
    """Let threadpoolctl read and write `_limits` in place of the libraries of this kind.

    A `threadpool_limits` that began during a solve would otherwise note our one thread, and put
    that back for good when it ends after the solve.
    """
    setter = _setter(kind)
    read, write = kind.get_num_threads, getattr(kind, setter)

    def is_held(library: LibController) -> bool:
        return library.filepath in _limits and not _is_per_thread(library)

    def read_limit(library: LibController) -> int:
        with _lock:
            return _limits[library.filepath] if is_held(library) else read(library)

    def write_limit(library: LibController, num_threads: int) -> None:
        with _lock:
            if is_held(library):
                _limits[library.filepath] = num_threads
            else:
                write(library, num_threads)

    for name, method in ("get_num_threads", read_limit), (setter, write_limit):
        _undo.callback(setattr, kind, name, getattr(kind, name))
        setattr(kind, name, method)


def _hold() -> None:
    for kind in {type(library) for library in _libraries()}:
        _defer_limits(kind)
    for library in _libraries():
        threads = library.num_threads
        _set_threads(library, 1)
        _limits[library.filepath] = threads


def _release() -> None:
    for library in _libraries():
        if threads := _limits.pop(library.filepath, None):
            _set_threads(library, threads)
    _undo.close()


def _leave_the_parents_solves() -> None:
    if _solves:
        _solves.clear()
        _release()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire,
        after_in_parent=_lock.release,
        after_in_child=_leave_the_parents_solves,
    )


def limit_this_thread() -> None:
    for library in filter(_is_per_thread, _libraries()):
        _set_threads(library, 1)


@contextlib.contextmanager
def single_threaded() -> Iterator[int | None]:
    """Yields how many threads BLAS is otherwise allowed, if that is known."""
    solve = object()
    try:
        with _lock:
            _solves.add(solve)
            if len(_solves) == 1:
                _hold()
            limit_this_thread()
            allowed = min(filter(None, _limits.values()), default=None)
        yield allowed
    finally:
        with _lock:
            _solves.discard(solve)
            if not _solves:
                _release()
            for library in filter(_is_per_thread, _libraries()):
                if threads := _limits.get(library.filepath):
                    _set_threads(library, threads)
