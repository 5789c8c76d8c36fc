"""Time to a relative objective error of 1e-6.

Every contender climbs the same ladder of tolerances, and is timed at the loosest that reaches the
target. A peer that is already well behind another peer is stopped, which leaves the lead as it is.
"""

import math

import numpy as np

from benchmarks.isolation import collect

TARGET = 1e-6
LADDER = [10.0**-k for k in range(2, 13)]


def climb(fit, ladder, optimum, limit):
    """Yield (seconds, objective) for each fit. A path has an objective for each point."""
    yield None
    for rung, tol in enumerate(ladder):
        seconds, value = fit(tol)
        yield seconds, value
        if rung and seconds > limit:  # The first fit also warms up.
            return
        if np.all(value <= optimum * (1 + TARGET)):
            for _ in range(8 if seconds < 0.2 else 2 if seconds < 3 else 1 if seconds < 10 else 0):
                yield fit(tol)
            return


def is_peer(name):
    return not name.startswith("proxel") and not name.endswith("-default")


def time_to_target(fits):
    return min((seconds for seconds, error in fits if error <= TARGET), default=math.inf)


def race(fits, case, names, optimum, options, overhead):
    """Each contender's (seconds, relative error), from `fits(case, name, optimum, limit)`.

    The optimum is the least that any run has seen. `overhead` is the most seconds that a fit takes
    beside those that count.
    """
    runs = {}

    def errors():
        best = np.min([optimum, *(value for run in runs.values() for _, value in run)], axis=0)
        return {
            name: [(seconds, float(np.max(value / best - 1))) for seconds, value in run]
            for name, run in runs.items()
        }

    for name in names:
        limit = options.cap
        if is_peer(name) and not options.full:
            rivals = (time_to_target(run) for other, run in errors().items() if is_peer(other))
            limit = min(limit, 1.5 * min(rivals, default=math.inf) + 0.02)  # Room for noise.
        runs[name] = collect(fits, (case, name, optimum, limit), limit + overhead)
    return errors()


def report(title, runs):
    """Print a race, and return Proxel's lead, if it ran and a peer reached the target."""
    seconds = {name: time_to_target(fits) for name, fits in runs.items()}
    rivals = [each for name, each in seconds.items() if is_peer(name) and each < math.inf]
    lead = min(rivals) / seconds["proxel"] if rivals and "proxel" in seconds else None
    print(title + ("  no lead to measure" if lead is None else f"  lead {lead:.2f}"))
    for name in sorted(runs, key=seconds.get):
        if seconds[name] < math.inf:
            outcome = f"{seconds[name]:9.4f} s"
        elif runs[name]:
            taken, error = min(runs[name], key=lambda fit: fit[::-1])
            outcome = f"   short of the target: error {error:.0e} in {taken:.4f} s"
        else:
            outcome = "   stopped or crashed before its first fit ended"
        print(f"  {name:26}{outcome}", flush=True)
    return lead
