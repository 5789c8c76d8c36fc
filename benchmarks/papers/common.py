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


def options(description, has_data=True, rows=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small problems, and no download")
    if has_data:
        parser.add_argument("--data", help="fashion (default), wordnet, or a LIBSVM file's path")
        parser.add_argument("--rows", type=int, default=rows, help="the most rows to use")
        parser.add_argument("--picture", help="a file to draw the convergence curves in")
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
    X = X[rows]
    return normalize(X[:, np.flatnonzero((X != 0).sum(axis=0))]), y[rows]


def patches(chosen):
    return two_classes(chosen)[0] if chosen.data or chosen.quick else datasets.patches(chosen.rows)


class ConvexProblems:
    """The three problems of section 3.6.1, and the passes that a solver needs on them."""

    def __init__(self, chosen):
        (X, y), self._budget = two_classes(chosen), chosen.passes or (30 if chosen.quick else 300)
        n = self._rows = len(y)
        self._problems = {
            "logistic": proxel.LinearProblem(X, y, losses.Logistic(), penalties.L2(0.01 / n)),
            "elastic net": proxel.LinearProblem(
                X, y, losses.Squared(), penalties.ElasticNet(1 / n, 0.01 / n)
            ),
            "lasso": proxel.LinearProblem(X, y, losses.Squared(), penalties.L1(10 / n)),
        }
        self.curves = {name: {} for name in self._problems}
        self._optima = {
            name: proxel.solve(each, tol=1e-10).fun for name, each in self._problems.items()
        }
        print(
            f"{X.shape}: passes to a relative error of {TARGET:g}, or the error after "
            f"{self._budget}"
        )
        print_row("", self._problems)

    def _passes(self, name, solver, label):
        goal, problem = self._optima[name] * (1 + TARGET), self._problems[name]
        curve = self.curves[name][label] = []

        def is_there(intermediate_result):
            curve.append(max(intermediate_result.fun / self._optima[name] - 1, TARGET))
            return intermediate_result.fun <= goal

        result = proxel.solve(problem, solver, tol=0, max_iter=self._budget, callback=is_there)
        cell = result.nit if result.fun <= goal else f"({result.fun / self._optima[name] - 1:.0e})"
        if (refused := result.details.get("refused")) is not None:  # Each costs one more estimate.
            return f"{cell} [{refused}]"
        return cell

    def report(self, solver, label=None):
        """`solver` may be a function of `L/n` and `mu`."""
        cells = []
        for name, problem in self._problems.items():
            constants = problem.loss.smoothness / self._rows, problem.penalty.l2
            chosen = solver(*constants) if callable(solver) else solver
            cells.append(self._passes(name, chosen, label or solver))
        print_row(label or solver, cells)


def draw(path, curves, labels, quantity):
    """One panel for each problem, with the curves that `labels` names."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (title, panel) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        for label in labels:
            axes.semilogy(np.arange(1, len(panel[label]) + 1), panel[label], label=label)
        axes.set(title=title, xlabel="inner passes")
    figure.axes[0].set_ylabel(quantity)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.set_dpi(80)
    (canvas := FigureCanvasAgg(figure)).draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(64).save(path)


def print_row(label, cells):
    print(f"{label:32}", *(f"{cell:>14}" for cell in cells), flush=True)
