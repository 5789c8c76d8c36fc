"""What a pass, a fit and a start-up cost in time and memory."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from dataclasses import replace

import numpy as np

import proxel
from benchmarks.linear import contenders
from benchmarks.linear.workloads import WORKLOADS
from proxel import losses, penalties

SMALL_FIT = """
from sklearn.datasets import load_breast_cancer
from {} import LogisticRegression
X, y = load_breast_cancer(return_X_y=True)
LogisticRegression().fit((X - X.mean(0)) / X.std(0), y)
"""


def fastest(action, repeats=10):
    return min(timeit.repeat(action, number=1, repeat=repeats))


def gradient_seconds(w, repeats=10):
    problem = proxel.LinearProblem(w.X, w.y, losses.Logistic(), penalties.L2(w.l2))
    with problem.threads():
        objective = problem.objective(None, by_rows=False)
        x = np.full(len(objective.start.x), 0.01)
        return fastest(lambda: objective.at(x).gradient, repeats)


def peak_bytes(w):
    """Beyond the input, during a default fit. Kernels allocate nothing, so NumPy sees it all."""
    fit = contenders.factory("proxel-default", w)(None).fit
    fit(w.X, w.y)
    tracemalloc.start()
    fit(w.X, w.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_blas(w):
    ours, theirs, vector = [], [], np.ones(w.X.shape[1])
    for _ in range(8):  # In turns, so that both meet the same machine.
        theirs.append(fastest(lambda: w.X @ vector))
        time.sleep(0.3)  # BLAS's threads spin for a while.
        ours.append(gradient_seconds(w))
    print(
        f"fused gradient {1e3 * min(ours):.1f} ms, "
        f"BLAS product {1e3 * min(theirs):.1f} ms, ratio {min(ours) / min(theirs):.2f}"
    )


def memory():
    for name in (name for name in WORKLOADS if name.startswith("fashion")):
        w = WORKLOADS[name]()
        single = replace(w, X=w.X.astype(np.float32))
        shares = [peak_bytes(each) / each.X.nbytes for each in (w, single)]
        print(f"{name}: peak / input {shares[0]:.2f} in float64, {shares[1]:.2f} in float32")


def growth(w):
    large = replace(w, X=np.tile(w.X, (10, 1)), y=np.tile(w.y, 10))
    rounds = [(gradient_seconds(w), gradient_seconds(large, 3)) for _ in range(4)]
    small_pass, large_pass = np.min(rounds, axis=0)
    print(
        f"ten times the rows: time per pass x{large_pass / small_pass:.1f}, "
        f"memory x{peak_bytes(large) / peak_bytes(w):.1f}"
    )


def start_up():
    with tempfile.TemporaryDirectory() as cache:

        def seconds(module, repeats):
            command = [sys.executable, "-c", SMALL_FIT.format(module)]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            return fastest(lambda: subprocess.run(command, env=environment, check=True), repeats)

        cold = seconds("proxel", 1)
        warm = seconds("proxel", 5)
        theirs = seconds("sklearn.linear_model", 5)
    print(
        f"process with a small fit: {cold:.1f} s with an empty cache, "
        f"then {warm:.2f} s; scikit-learn {theirs:.2f} s"
    )


if __name__ == "__main__":
    fashion = WORKLOADS["fashion-logistic"]()
    against_blas(fashion)
    memory()
    growth(fashion)
    start_up()
