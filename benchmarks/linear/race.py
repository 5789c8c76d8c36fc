"""Time to a relative objective error of 1e-6, for each contender on one workload.

Every contender climbs the same ladder of tolerances, in a process of its own and after a warm-up
fit, and is timed (a whole `fit`, best of up to three) at the loosest tolerance that reaches the
target. The optimum is the lowest objective that any run has seen (optima.json).
"""

import json
import multiprocessing
import os
import time
import warnings
from pathlib import Path

from benchmarks.linear import contenders
from benchmarks.linear.workloads import WORKLOADS

TARGET = 1e-6
LADDER = [10.0**-k for k in range(2, 13)]
OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())


def climb(workload, name, pipe):
    """Send (seconds, objective) for each fit, until the target is met."""
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    w = WORKLOADS[workload]()
    make = contenders.factory(name, w)

    def fit(tol):
        start = time.perf_counter()
        model = make(tol).fit(w.X, w.y)
        seconds = time.perf_counter() - start
        coef = model.coef_.T if name == "cyanure" else model.coef_
        value = w.objective(coef, model.intercept_ if w.intercept else 0.0)
        pipe.send((seconds, value))
        return seconds, value

    pipe.send(None)
    make(0.1).fit(w.X, w.y)
    pipe.send(None)
    for tol in LADDER:
        seconds, value = fit(tol)
        if value <= OPTIMA[workload] * (1 + TARGET):
            for _ in range(2 if seconds < 3 else 1 if seconds < 10 else 0):
                fit(tol)
            return


def run(workload, name, cap):
    """Return a contender's (seconds, objective) pairs; a fit longer than `cap` ends it."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=climb, args=(workload, name, theirs))
    process.start()
    theirs.close()
    messages = []
    try:
        while ours.poll(cap if len(messages) >= 2 else cap + 60):
            messages.append(ours.recv())
    except EOFError:
        pass
    process.kill()
    process.join()
    return messages[2:]


def race(workload, names, cap):
    """Return each contender's fits as (seconds, relative error)."""
    runs = {name: run(workload, name, cap) for name in names}
    best = min([OPTIMA[workload], *(value for fits in runs.values() for _, value in fits)])
    return {
        name: [(seconds, value / best - 1) for seconds, value in fits]
        for name, fits in runs.items()
    }


def time_to_target(fits):
    return min((seconds for seconds, error in fits if error <= TARGET), default=None)
