"""The user's limits and observers, on a route that the driver does not run."""

import time
from collections.abc import Callable

from proxel.arrays import Array
from proxel.core.driver import Controls
from proxel.core.observers import adapt_callback
from proxel.core.result import Progress, Record
from proxel.core.verdict import relative_gap
from proxel.runtime.clock import deadline_in

_UNLIMITED = 2**62
_SECONDS_PER_UPDATE = 1.0  # Of the progress bar. Each costs a certificate.


class Watch:
    """It decides how often the Newton loop pauses, which changes none of the loop's steps.

    Attributes
    ----------
    show
        Moves the progress bar, if there is one.
    """

    def __init__(self, controls: Controls, show: Callable[[Record], None] | None = None) -> None:
        self.tol = controls.tol
        self.show = show
        self._max_iter = _UNLIMITED if controls.max_iter is None else controls.max_iter
        self._callback = controls.callback and adapt_callback(controls.callback)
        self._abandon = controls.abandon
        self._deadline = deadline_in(controls.max_time)
        self._began = time.perf_counter()
        self._last_update = self._began

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def goes_on(self) -> bool:
        """Whether any step may still be taken. It raises if another thread has seen Ctrl-C."""
        if self._abandon and self._abandon.is_set():
            raise KeyboardInterrupt
        return self._max_iter > 0 and time.perf_counter() < self._deadline

    def steps_before_pause(self, taken: int) -> int:
        """For a solution that has `taken` so many."""
        left = max(self._max_iter - taken, 0) if self.goes_on() else 0
        return min(left, 1) if self._callback else left

    def wants_report(self) -> bool:
        """Whether the latest step is to be certified for `report`."""
        if self._callback:
            return True
        return bool(self.show) and time.perf_counter() > self._last_update + _SECONDS_PER_UPDATE

    def report(self, x: Array, fun: float, gap: float, steps: int, passes: float) -> bool:
        """Show a point to the observers. Returns whether the callback asks to stop its solve."""
        error = relative_gap(gap, fun)
        record = Record(nit=steps, passes=passes, time=self.seconds, fun=fun, gap=gap, error=error)
        if self.show:
            self.show(record)
            self._last_update = time.perf_counter()
        return bool(self._callback and self._callback(Progress(x=x, **vars(record))))
