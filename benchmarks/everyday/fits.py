"""The fits of one library on one case."""

import time
import warnings
from importlib import import_module

from sklearn.exceptions import ConvergenceWarning

from benchmarks.everyday.cases import CASES

HOMES = {"LinearSVC": "svm", "NMF": "decomposition", "MLPClassifier": "neural_network"}


def fits(case, library):
    """Yield the seconds of each fit, and the solver that Proxel chose."""
    load, name, arguments = CASES[case]
    module = library if library == "proxel" else f"sklearn.{HOMES.get(name, 'linear_model')}"
    (X, y), estimator, spent = load(), getattr(import_module(module), name), 0.0
    if library == "proxel":
        warnings.simplefilter("error", ConvergenceWarning)
        estimator(**arguments).fit(X, y)  # It may compile.
    yield None
    for repeat in range(30):
        start = time.perf_counter()
        model = estimator(**arguments).fit(X, y)
        seconds = time.perf_counter() - start
        yield seconds, getattr(getattr(model, "result_", None), "solver", "")
        spent += seconds
        if spent > (2 if repeat else 3):
            return
