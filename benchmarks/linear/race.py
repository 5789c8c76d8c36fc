"""The fits of one contender on one workload. optima.json has the least objectives ever seen."""

import json
import time
from pathlib import Path

from benchmarks import ladder
from benchmarks.linear import contenders
from benchmarks.linear.workloads import WORKLOADS

OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())


def fits(workload, name, optimum, limit):
    w = WORKLOADS[workload]()
    make = contenders.factory(name, w)

    def fit(tol):
        start = time.perf_counter()
        model = make(tol).fit(w.X, w.y)
        seconds = getattr(model, "seconds", time.perf_counter() - start)
        coef = model.coef_.T if name == "cyanure" else model.coef_
        return seconds, w.objective(coef, model.intercept_ if w.intercept else 0.0)

    if name.startswith(("proxel", "skglm")):  # They compile.
        fit(1e-4)
    return ladder.climb(fit, ladder.LADDER, optimum, limit)
