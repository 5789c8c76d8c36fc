"""Timing a call on a machine whose speed varies."""

import time


def timed(call, budget=3.0):
    """The least seconds of up to five calls within `budget`, and what the last one returned."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        start = time.perf_counter()
        outcome = call()
        times.append(time.perf_counter() - start)
    return min(times), outcome
