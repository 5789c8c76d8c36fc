"""Jobs that take the peers minutes: `python -m benchmarks.heavy [CASE ...]`.

Each contender makes its users' call once, in a process of its own. Proxel must certify 1e-6. A peer
stops where its defaults do, and counts if its objective is within 1e-3 of the best. One that passes
the cap is charged the cap, so the lead is then a lower bound. Fill the kernel cache first, by a run
with `--only proxel`.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import leads, specialists
from benchmarks.heavy import calls
from benchmarks.heavy.cases import CASES
from benchmarks.isolation import collect

_ROUGH_ERROR = 1e-3
_PACKAGES = {"liblinear": "sklearn", "adelie-packed": "adelie"}


class Run(NamedTuple):
    seconds: float
    megabytes: float = math.nan
    is_certified: bool = False
    objective: float = math.inf


def contend(name, library):
    case = CASES[name]
    w = case.load()
    call = (calls.path if case.is_path else calls.fit)(library, w)
    yield None
    answer, seconds, megabytes = calls.measured(call)
    yield seconds, megabytes, answer.is_certified
    yield w.objective(answer.coef, np.ravel(answer.intercept))


def plain_gradient(name):
    """The seconds of `X @ W` and `X.T @ G` in NumPy or SciPy, and the megabytes of the data."""
    w = CASES[name].load()
    size = w.X.data.nbytes + w.X.indices.nbytes if sp.issparse(w.X) else w.X.nbytes
    X = w.X if w.X.dtype.kind == "f" else w.X.astype("f4")
    W = np.ones((X.shape[1], w.y.max() + 1) if w.loss == "multinomial" else X.shape[1], X.dtype)
    yield None
    for _ in range(3):
        start = time.perf_counter()
        X.T @ (X @ W)
        yield time.perf_counter() - start, size / 2**20


def run(name, library, cap):
    start = time.perf_counter()
    found = collect(contend, (name, library), cap)
    if len(found) == 2:
        return Run(*found[0], found[1])
    return Run(min(time.perf_counter() - start, cap))  # Less than the cap means that it crashed.


def report(name, runs, cap):
    """Print a case, and return Proxel's lead."""
    best = min(each.objective for each in runs.values())
    print(name)
    for library, each in runs.items():
        end = f"error {each.objective / best - 1:.0e}" if each.objective < math.inf else "stopped"
        print(f"  {library:14}{each.seconds:7.1f} s{each.megabytes:7.0f} MB  {end}", flush=True)
    ours = runs.pop("proxel", None)
    if not ours:
        return None
    if not ours.is_certified:
        print("  Proxel is not certified")
        return 0.0
    unit, size = min(collect(plain_gradient, (name,), 60))
    print(f"  Proxel takes {ours.seconds / unit:.0f} plain gradients; the data has {size:.0f} MB")
    close = [each.seconds for each in runs.values() if each.objective <= best * (1 + _ROUGH_ERROR)]
    return min(close, default=cap) / ours.seconds if runs else None


def main():
    everyone = "proxel,sklearn,liblinear,cyanure,glmnet,adelie,adelie-packed"
    options = leads.options_of(leads.parse(__doc__, CASES, cap=300, only=everyone))
    found = {}
    for name in options.cases:
        libraries = [
            each
            for each in ["proxel", *CASES[name].peers.split()]
            if each in options.only.split(",")
            and specialists.is_installed(_PACKAGES.get(each, each))
        ]
        runs = {library: run(name, library, options.cap) for library in libraries}
        if runs:
            found[name] = report(name, runs, options.cap)
    leads.summarise(found)
