"""The options and the tables that the experiments share."""

import argparse
import warnings

import numpy as np
from sklearn.datasets import load_digits, load_svmlight_file
from sklearn.preprocessing import normalize

import proxel
from benchmarks import datasets
from benchmarks.linear.workloads import fashion_unit_rows, signs, wordnet_nouns
from proxel import losses, penalties

TARGET = 1e-6


def options(description, has_data=True):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small problems, and no download")
    if has_data:
        parser.add_argument("--data", help="fashion (default), wordnet, or a LIBSVM file's path")
        parser.add_argument("--rows", type=int, default=10_000, help="the most rows to use")
        parser.add_argument("--passes", type=int, help="the budget of each run")
    warnings.simplefilter("ignore")
    return parser.parse_args()


def two_classes(chosen):
    """Rows of unit norm and labels -1 and 1, as in the thesis."""
    if chosen.data not in (None, "fashion", "wordnet"):
        X, labels = load_svmlight_file(chosen.data)
        X, y = X.toarray() if 3 * X.nnz > np.prod(X.shape) else X, signs(labels == labels.max())
    elif chosen.data is None and chosen.quick:
        X, y = load_digits().data[:400], signs(load_digits().target[:400] % 2)
    else:
        X, y = wordnet_nouns() if chosen.data == "wordnet" else fashion_unit_rows()
    rows = np.sort(np.random.default_rng(0).permutation(len(y))[: chosen.rows])
    return normalize(X[rows]), y[rows]


def patches(chosen):
    return two_classes(chosen)[0] if chosen.data or chosen.quick else datasets.patches(chosen.rows)


class ConvexProblems:
    """The three problems of section 3.6.1, and the passes that a solver needs on them."""

    def __init__(self, chosen):
        (X, y), self._budget = two_classes(chosen), chosen.passes or (30 if chosen.quick else 300)
        n, self._rows = len(y), len(y)
        self._problems = {
            "logistic": proxel.LinearProblem(X, y, losses.Logistic(), penalties.L2(0.01 / n)),
            "elastic net": proxel.LinearProblem(
                X, y, losses.Squared(), penalties.ElasticNet(1 / n, 0.01 / n)
            ),
            "lasso": proxel.LinearProblem(X, y, losses.Squared(), penalties.L1(10 / n)),
        }
        self._optima = {
            name: proxel.solve(each, tol=1e-10).fun for name, each in self._problems.items()
        }
        print(
            f"{X.shape}: passes to a relative error of {TARGET:g}, or the error after "
            f"{self._budget}"
        )
        print_row("", self._problems)

    def _passes(self, name, solver):
        goal = self._optima[name] * (1 + TARGET)

        def is_there(intermediate_result):
            return intermediate_result.fun <= goal

        result = proxel.solve(
            self._problems[name], solver, tol=0, max_iter=self._budget, callback=is_there
        )
        return result.nit if result.fun <= goal else f"({result.fun / self._optima[name] - 1:.0e})"

    def report(self, solver, label=None):
        """`solver` may be a function of the theory's `kappa = L/n - mu`."""
        cells = []
        for name, problem in self._problems.items():
            kappa = problem.loss.smoothness / self._rows - problem.penalty.l2
            cells.append(self._passes(name, solver(kappa) if callable(solver) else solver))
        print_row(label or solver, cells)


def print_row(label, cells):
    print(f"{label:32}", *(f"{cell:>13}" for cell in cells), flush=True)
