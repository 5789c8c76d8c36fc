"""Whole l1 paths beside glmnet and adelie: `python -m benchmarks.paths [CASE ...]`.

A path has 100 penalties, down to a hundredth of the largest. Each contender is timed at the loosest
tolerance at which every point has a relative error of at most 1e-6. `proxel-default` and
`glmnet-default` run at their own tolerance, whatever error that leaves.
"""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import sklearn.datasets

from benchmarks import datasets, ladder, leads, specialists
from benchmarks.everyday.cases import drawn
from benchmarks.isolation import collect
from benchmarks.linear.workloads import Workload, signs, wordnet_nouns

STEPS = 100
OWN_TOLERANCES = {"proxel-default": 1e-6, "glmnet-default": 1e-4}


def standardised(X):
    return (X - X.mean(0)) / np.maximum(X.std(0), 1e-12)


def genes(loss):
    X = standardised(datasets.leukemia())
    return X[:, 1:].copy(), X[:, 0].copy() if loss == "squared" else signs(X[:, 0] > 0), loss


def fashion(loss):
    X, labels = (each[:10_000] for each in datasets.fashion())
    X = standardised(X)
    if loss == "squared":
        return np.delete(X, 406, axis=1), X[:, 406].copy(), loss
    return X, signs(np.isin(labels, (0, 2, 4, 6))), loss


def letters():
    X, labels = datasets.uci("r-cran-mlbench", "LetterRecognition", "lettr")
    return standardised(X)[:5000], labels[:5000], "multinomial"


def bundled(name, loss):
    X, y = getattr(sklearn.datasets, name)(return_X_y=True)
    return standardised(X), signs(y == 1) if loss == "logistic" else y, loss


def synthetic(loss, n, d):
    X, y = drawn(n, d)
    return X, y if loss == "squared" else signs(y > 0), loss


def dna():
    X, labels = datasets.uci("r-cran-mlbench", "DNA", "Class")
    return sp.csr_matrix(X), signs(labels == 2), "logistic"


CASES = {
    "path-diabetes-lasso": lambda: bundled("load_diabetes", "squared"),
    "path-cancer-logistic": lambda: bundled("load_breast_cancer", "logistic"),
    "path-leukemia-lasso": lambda: genes("squared"),
    "path-leukemia-logistic": lambda: genes("logistic"),
    "path-pixel-lasso": lambda: fashion("squared"),
    "path-fashion-logistic": lambda: fashion("logistic"),
    "path-wordnet-lasso": lambda: (*wordnet_nouns(), "squared"),
    "path-wordnet-logistic": lambda: (*wordnet_nouns(), "logistic"),
    "path-letter-multinomial": letters,
    "path-wine-multinomial": lambda: bundled("load_wine", "multinomial"),
    "path-dna-logistic": dna,
    "path-wide-lasso": lambda: synthetic("squared", 100, 1000),
    "path-tall-logistic": lambda: synthetic("logistic", 5000, 50),
}


def with_proxel(w, scales):
    import proxel

    loss = getattr(proxel.losses, w.loss.capitalize())()

    def solve(tol):
        start = time.perf_counter()
        problem = proxel.LinearProblem(w.X, w.y, loss, proxel.penalties.L1(1.0), fit_intercept=True)
        found = proxel.solve_path(problem, scales, tol=tol)
        seconds = time.perf_counter() - start
        points = (each.x.reshape(w.X.shape[1] + 1, -1).T for each in found.results)
        return seconds, [np.roll(x, 1, axis=1) for x in points]

    return solve


def with_peer(library, w):
    make = getattr(specialists, library)(w, STEPS)

    def solve(tol):
        found = make(tol).fit(w.X, w.y)
        return found.seconds, found.path

    return solve


def fitter(case, name):
    """A function from a tolerance to the seconds and the objective at each point."""
    w, library = Workload(*CASES[case](), intercept=True), name.partition("-")[0]
    w.l1 = specialists.largest_l1(w) / 100
    scales = specialists.strengths(w, w.l1, STEPS)
    solve = with_proxel(w, scales) if library == "proxel" else with_peer(library, w)

    def fit(tol):
        seconds, path = solve(tol)
        points = zip(scales, path, strict=True)
        return seconds, np.array(
            [replace(w, l1=l1).objective(x[:, 1:], x[:, 0]) for l1, x in points]
        )

    return fit


def optima(case):
    """This also compiles Proxel's kernels."""
    yield None
    yield fitter(case, "proxel")(1e-9)[1]


def fits(case, name, optimum, limit):
    if name in OWN_TOLERANCES:
        return ladder.climb(fitter(case, name), [OWN_TOLERANCES[name]], np.inf, limit)
    return ladder.climb(fitter(case, name), ladder.LADDER[1:], optimum, limit)


def main():
    contenders = "proxel,proxel-default,adelie,glmnet,glmnet-default"
    parser = leads.parse(__doc__, CASES, cap=25, only=contenders)
    options, found = leads.options_of(parser), {}
    if unknown := set(options.only.split(",")) - set(contenders.split(",")):
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {contenders}")
    names = [
        each for each in options.only.split(",") if specialists.is_installed(each.partition("-")[0])
    ]
    for case in options.cases:
        if not (best := collect(optima, (case,), 300 + 10 * options.cap)):
            print(f"{case}: Proxel crashed or ran out of time")
            found[case] = 0.0
            continue
        able = [name for name in names if name != "adelie" or "multinomial" not in case]
        runs = ladder.race(fits, case, able, best[0], options, overhead=15)
        found[case] = ladder.report(case, runs)
    leads.summarise(found)


if __name__ == "__main__":
    main()
