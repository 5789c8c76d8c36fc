"""Time per call of a cheap function: `minimize` over L-BFGS-B, both with their defaults."""

import argparse
import time
from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import proxel

SIZES = 2, 10, 30, 100
LIMITS = {
    "free": lambda size: {},
    "inactive": lambda size: {"bounds": [(-10.0, 10.0)] * size},
    "active": lambda size: {"bounds": [(-2.0, 0.8)] * size},
    "l1": lambda size: {"penalty": proxel.penalties.L1(0.1)},
}


def bowl(size):
    """Takes 10 to 30 calls, so the set-up counts."""
    curvatures, target = np.geomspace(1, 5, size), np.linspace(-1, 1, size)
    return (
        lambda x: curvatures @ np.cosh(x - target),
        lambda x: curvatures * np.sinh(x - target),
        np.full(size, 0.5),
    )


def rosenbrock(size):
    """Takes up to several hundred calls."""

    def value(x):
        valley, miss = x[1:] - x[:-1] ** 2, 1 - x[:-1]
        return 100 * (valley @ valley) + miss @ miss

    def gradient(x):
        valley, out = 200 * (x[1:] - x[:-1] ** 2), np.zeros(size)
        out[1:] = valley
        out[:-1] -= 2 * (x[:-1] * valley + 1 - x[:-1])
        return out

    return value, gradient, np.resize([-1.2, 0.7], size)


def time_per_call(minimize, task, jac, clock):
    """Over one whole solve."""
    value, gradient, x0 = task
    calls = 0

    def fun(x):
        nonlocal calls
        calls += 1
        return (value(x), gradient(x)) if jac == "joint" else value(x)

    began = clock()
    minimize(fun, x0, jac={"joint": True, "separate": gradient, "differences": None}[jac])
    return (clock() - began) / calls


def ratio(task, jac, limits, clock, repeats):
    """L-BFGS-B has no l1 penalty, and then runs without one."""
    ours = partial(proxel.minimize, **limits)
    theirs = partial(scipy.optimize.minimize, method="L-BFGS-B", bounds=limits.get("bounds"))
    if jac == "differences":  # Each iteration takes many calls.
        ours, theirs = partial(ours, max_iter=10), partial(theirs, options={"maxiter": 10})
    times = [
        [time_per_call(minimize, task, jac, clock) for minimize in (ours, theirs)]
        for _ in range(repeats)
    ]
    return np.divide(*np.min(times, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="measure CPU time, not wall time")
    parser.add_argument("--repeats", type=int, default=5, help="the fastest of these counts")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    print(f"{'variables':36}" + "".join(f"{size:7}" for size in SIZES))
    ratios = []
    for make in (bowl, rosenbrock):
        for jac in ("joint", "separate", "differences"):
            for name, limits in LIMITS.items():
                row = [ratio(make(n), jac, limits(n), clock, options.repeats) for n in SIZES]
                label = f"{make.__name__:12}{jac:14}{name:10}"
                print(label + "".join(f"{each:7.2f}" for each in row), flush=True)
                ratios += row
    print(f"geometric mean {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
