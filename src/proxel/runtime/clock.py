"""Limits on time: one deadline over several solves, and within the long steps of one."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

from proxel.checks import check_number

# Fewer multiplications take hundredths of a second, so a small step is finished whatever the limit.
_NEGLIGIBLE_WORK = 5e7
_limit = ContextVar[tuple[float, threading.Event | None]]("limit", default=(math.inf, None))


class OutOfTime(Exception):
    """Raised by `check_time`. Whoever sets a `time_limit` must catch it."""


def deadline_in(max_time: float | None, share: float = 1.0) -> float:
    """When that share of a user's `max_time` will have passed; never, for None."""
    if max_time is None:
        return math.inf
    return time.perf_counter() + share * check_number("max_time", max_time, finite=False)


def time_until(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)


@contextlib.contextmanager
def time_limit(deadline: float, abandon: threading.Event | None = None) -> Iterator[None]:
    """Set what `check_time` sees in this thread, in place of any outer limit.

    Ctrl-C reaches only the main thread, which tells the others by setting `abandon`.
    """
    token = _limit.set((deadline, abandon))
    try:
        yield
    finally:
        _limit.reset(token)


def check_time(work: float) -> None:
    """Stop if the time is up. Call it before each block of a job of `work` multiplications.

    The blocks must not depend on the limit, so that a generous one changes no bit of the answer.
    """
    if work < _NEGLIGIBLE_WORK:
        return
    deadline, abandon = _limit.get()
    if abandon and abandon.is_set():
        raise KeyboardInterrupt
    if time.perf_counter() >= deadline:
        raise OutOfTime
