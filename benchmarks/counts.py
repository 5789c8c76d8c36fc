"""The route and the work of each linear workload: `python -m benchmarks.counts [CASE ...]`.

Seconds vary by a third between runs, and counts do not. Each is compared with `counts.json`, and
the command fails if passes or Hessians have risen by over 15%. `--pin` rewrites that file.
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import proxel
from benchmarks import paths, specialists, structured
from benchmarks.linear.workloads import WORKLOADS, Workload

PINNED = Path(__file__).with_name("counts.json")
MOST_RISE = 1.15


def stated(data, penalty, has_intercept=True):
    loss = getattr(proxel.losses, data.loss.capitalize())()
    return proxel.LinearProblem(data.X, data.y, loss, penalty, fit_intercept=has_intercept)


def fit(name):
    w = WORKLOADS[name]()
    return lambda: [proxel.solve(stated(w, proxel.penalties.ElasticNet(w.l1, w.l2), w.intercept))]


def lasso_path(name):
    w = Workload(*paths.CASES[name](), intercept=True)
    scales = specialists.strengths(w, specialists.largest_l1(w) / 100, paths.STEPS)
    return lambda: proxel.solve_path(stated(w, proxel.penalties.L1(1.0)), scales)


def structured_path(name):
    case = structured.CASES[name]()
    penalty = proxel.penalties.SLOPE(case.strengths)
    if case.size:
        penalty = proxel.penalties.GroupL1(1.0, case.size)
    return lambda: proxel.solve_path(stated(case, penalty), case.scales)


CASES = {name: partial(fit, name) for name in WORKLOADS}
CASES |= {name: partial(lasso_path, name) for name in paths.CASES}
CASES |= {name: partial(structured_path, name) for name in structured.CASES}


def counted(found):
    results = getattr(found, "results", found)
    return {
        "route": " / ".join(dict.fromkeys(each.solver for each in results)),
        "steps": sum(each.nit for each in results),
        "passes": round(sum(each.passes for each in results), 1),
        "hessians": sum(int(each.details.get("hessians", 0)) for each in results),
        "success": all(each.success for each in results),
    }


def least_seconds(run):
    """Of as many runs as fit in half a second."""
    seconds = []
    while sum(seconds) < 0.5:
        began = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--pin", action="store_true")
    parser.add_argument("--time", action="store_true", help="also print the seconds")
    options = parser.parse_args()
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    risen = []
    for name in options.cases:
        run = CASES[name]()
        now = counted(run())
        before = pinned.get(name, now)
        figures = (f"{key} {now[key]} ({before[key]})" for key in ("steps", "passes", "hessians"))
        seconds = f"{least_seconds(run):.4f} s" if options.time else ""
        print(f"{name:26} {now['route']:14} {', '.join(figures):66} {seconds}", flush=True)
        has_risen = np.any([now[key] > MOST_RISE * before[key] for key in ("passes", "hessians")])
        if has_risen or not now["success"]:
            risen.append(name)
        pinned[name] = now
    if options.pin:
        lines = (f"  {json.dumps(name)}: {json.dumps(counts)}" for name, counts in pinned.items())
        PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    elif risen:
        sys.exit(f"More work than is pinned, or no certificate: {', '.join(risen)}")


if __name__ == "__main__":
    main()
