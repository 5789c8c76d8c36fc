"""The first call after installing: `python -m benchmarks.first_call [CASE ...]`.

A `script-` case is a whole program on small data, from a new process to its answer, beside the same
program with scikit-learn or SciPy. The other cases are larger fits of `benchmarks.everyday`, which
must compile. "First" has an empty kernel cache, and "later" is the best of three runs after it.
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from benchmarks import leads

_FIT = """
from sklearn.datasets import load_{data}
X, y = load_{data}(return_X_y=True)
{preparation}
from {{library}} import {estimator}
{estimator}({arguments}).fit(X, y)
"""
_MINIMIZE = """
from scipy.optimize import rosen, rosen_der
from {library} import minimize
minimize(rosen, [0.0, 0.0], jac=rosen_der)
"""
_LARGER_FIT = """
import time, proxel
from benchmarks.everyday.cases import CASES
load, name, arguments = CASES[{!r}]
X, y = load()
model = getattr(proxel, name)(**arguments)
start = time.perf_counter()
model.fit(X, y)
print(time.perf_counter() - start)
"""
_SCALED = "X = X / X.std(0)"
_SPARSE = "from scipy.sparse import csr_array; X = csr_array(X / 16)"


class Script(NamedTuple):
    """A program that imports from `{library}`, and the peer's module to put there."""

    text: str
    peer: str


def fit(data, estimator, arguments="", preparation="", peer="sklearn.linear_model"):
    text = _FIT.format(data=data, estimator=estimator, arguments=arguments, preparation=preparation)
    return Script(text, peer)


SCRIPTS = {
    "script-logistic": fit("breast_cancer", "LogisticRegression", preparation=_SCALED),
    "script-multinomial": fit("iris", "LogisticRegression"),
    "script-sparse-logistic": fit("digits", "LogisticRegression", preparation=_SPARSE),
    "script-lasso": fit("diabetes", "Lasso", "0.1"),
    "script-lasso-cv": fit("diabetes", "LassoCV"),
    "script-ridge": fit("diabetes", "Ridge"),
    "script-poisson": fit("diabetes", "PoissonRegressor"),
    "script-svc": fit("breast_cancer", "LinearSVC", preparation=_SCALED, peer="sklearn.svm"),
    "script-nmf": fit("digits", "NMF", "16", peer="sklearn.decomposition"),
    "script-minimize": Script(_MINIMIZE, "scipy.optimize"),
}
LARGER = [
    "tall-logistic",
    "square-lasso",
    "leukemia-enet-cv",
    "wordnet-ridge",
    "wordnet-logistic-topics",
    "wordnet-l1-svc",
    "embeddings-logistic",
    "fashion-svc",
    "wordnet-nmf",
]


def run(program, cache):
    """The seconds of a new process, and what it printed."""
    command = [sys.executable, "-W", "ignore", "-c", program]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PROXEL_COMPILE": "auto"}
    start = time.perf_counter()
    printed = subprocess.check_output(command, env=environment)
    return time.perf_counter() - start, printed


def race(name):
    """Print a script's times, and return the leads of its first run and of a later one."""
    text, module = SCRIPTS[name]
    with tempfile.TemporaryDirectory() as cache:
        peer = min(run(text.format(library=module), cache)[0] for _ in range(3))
        first, *others = (run(text.format(library="proxel"), cache)[0] for _ in range(4))
    later = min(others)
    print(f"{name:26} peer {peer:5.2f} s  first {first:5.2f} s  later {later:5.2f} s", flush=True)
    return peer / first, peer / later


def show_compiling(name):
    with tempfile.TemporaryDirectory() as cache:
        first, *others = (float(run(_LARGER_FIT.format(name), cache)[1]) for _ in range(4))
    later = min(others)
    print(f"{name:26} first {first:5.2f} s  later {later:5.2f} s  extra {first - later:5.2f} s")


def main():
    names = leads.options_of(leads.parse(__doc__, [*SCRIPTS, *LARGER])).cases
    found = {name: race(name) for name in names if name in SCRIPTS}
    for index, title in enumerate(["first", "later"] if found else []):
        print(title, end=" ")
        leads.summarise({name: both[index] for name, both in found.items()})
    for name in names:
        if name in LARGER:
            show_compiling(name)


if __name__ == "__main__":
    main()
