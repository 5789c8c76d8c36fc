"""Python's garbage collector rests while a kernel compiles.

Numba makes millions of objects, and the collector would scan those of the whole program again and
again meanwhile. That is nearly a tenth of the wait.
"""

import gc
from typing import Any

from numba.core import event


class _Resting(event.Listener):
    """Numba compiles one kernel at a time, so one flag is enough."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self._was_enabled = False

    def on_start(self, report: Any) -> None:
        if report.data["dispatcher"] in self.kernels:
            self._was_enabled = gc.isenabled()
            gc.disable()

    def on_end(self, report: Any) -> None:
        if report.data["dispatcher"] in self.kernels and self._was_enabled:
            gc.enable()


_resting = _Resting()
event.register("numba:compile", _resting)


def watch(dispatcher: object) -> None:
    _resting.kernels.add(dispatcher)
