"""One line for a user who has been waiting for the compiler."""

import sys
import time
from typing import Any

from numba.core import event

_NOTICEABLE = 3.0  # Seconds of compiling in one process.
_LINE = "Proxel is compiling its inner loops. Later runs load them from disk."


def _is_watched() -> bool:
    """Whether the standard error stream is a terminal or a notebook's."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(sys.stderr and not sys.stderr.closed and sys.stderr.isatty())


class _Waiting(event.Listener):
    """Numba reports each helper too, so this is called many times a second."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self.is_shown = False
        self._seconds = 0.0
        self._since: float | None = None

    def on_start(self, report: Any) -> None:
        if report.data["dispatcher"] in self.kernels:
            self._since = time.perf_counter()
        self._count()

    def on_end(self, report: Any) -> None:
        self._count()
        if report.data["dispatcher"] in self.kernels:
            self._since = None

    def _count(self) -> None:
        if self._since is None:
            return
        now = time.perf_counter()
        self._seconds += now - self._since
        self._since = now
        if self._seconds > _NOTICEABLE and not self.is_shown and _is_watched():
            self.is_shown = True
            print(_LINE, file=sys.stderr, flush=True)


_waiting = _Waiting()
event.register("numba:compile", _waiting)


def watch(dispatcher: object) -> None:
    _waiting.kernels.add(dispatcher)
