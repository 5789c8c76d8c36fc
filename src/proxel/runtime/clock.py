"""One time limit over several solves."""

import math
import time

from proxel.checks import check_number


def deadline_in(max_time: float | None, share: float = 1.0) -> float:
    """When that share of a user's `max_time` will have passed; never, for None."""
    if max_time is None:
        return math.inf
    return time.perf_counter() + share * check_number("max_time", max_time, finite=False)


def time_until(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)
