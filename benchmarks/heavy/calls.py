"""The call that each library's users would make, and what it costs."""

import math
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import specialists
from benchmarks.linear import contenders

STEPS = 100


class Answer(NamedTuple):
    """`seconds` are those of a peer that times itself, in a process of its own."""

    coef: np.ndarray
    intercept: np.ndarray
    is_certified: bool = False
    seconds: float | None = None


def megabytes(field):
    """A line of Linux's account of this process."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measured(call):
    """Its answer, its seconds, and the peak of the megabytes that it adds."""
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    before = megabytes("VmRSS")
    start = time.perf_counter()
    answer = call()
    if answer.seconds is not None:
        return answer, answer.seconds, math.nan
    return answer, time.perf_counter() - start, megabytes("VmHWM") - before


def fit(library, w):
    """A function that makes the fit. Imports are over by then."""
    arguments = {"C": 1 / ((w.l1 + w.l2) * len(w.y)), "l1_ratio": float(w.l1 > 0)}
    if library == "proxel":
        from proxel import LogisticRegression

        model = LogisticRegression(**arguments)
    elif library == "cyanure":
        model = contenders.cyanure(w, "auto")(1e-3)
    else:
        from sklearn.linear_model import LogisticRegression

        solver = "saga" if w.l1 else "lbfgs"
        solver = "liblinear" if library == "liblinear" else solver
        model = LogisticRegression(**arguments, solver=solver, max_iter=5000)

    def call():
        model.fit(w.X, w.y)
        coef = model.coef_.T if library == "cyanure" else model.coef_
        return Answer(coef, model.intercept_, library == "proxel" and model.result_.success)

    return call


def path(library, w):
    """The same for a path, whose answer is its last point. A peer has its default tolerance."""
    if library != "proxel":
        peer = getattr(specialists, library.replace("-", "_"))(w, STEPS)(1e-4)

        def call_peer():
            found = peer.fit(w.X, w.y)
            return Answer(found.coef_, found.intercept_, seconds=found.seconds)

        return call_peer

    from proxel import LinearProblem, losses, penalties, solve_path

    loss = getattr(losses, w.loss.capitalize())()
    scales = specialists.strengths(w, w.l1, STEPS)

    def call():
        problem = LinearProblem(w.X, w.y, loss, penalties.L1(1.0), fit_intercept=True)
        results = solve_path(problem, scales).results
        x = results[-1].x.reshape(w.X.shape[1] + 1, -1)
        return Answer(x[:-1].T, x[-1], all(each.success for each in results))

    return call
