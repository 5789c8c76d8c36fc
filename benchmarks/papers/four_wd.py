"""Section 5.6 of Lin's thesis: 4WD-Catalyst over SVRG and SAGA, and its study of S."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import proxel
from benchmarks.papers.common import draw, options, patches, print_row, two_classes
from proxel.core.solver import Constants
from proxel.solvers import FourWD, InnerRun, InnerSolver


@dataclass(frozen=True)
class FixedStep(InnerSolver):
    """The thesis's baselines: single samples, and an `L` that is estimated once.

    It records the objective after each pass in `values`, and ends the solve after `budget` passes.
    """

    kind: type
    is_nonconvex: bool
    values: list
    budget: int

    def begin(self, objective, start, rng):
        return self.kind(self, start, rng)


class Spent(Exception):
    pass


class Run(InnerRun):
    def __init__(self, solver, start, rng):
        self.solver = solver
        self.objective = start.objective
        self.rng = rng
        self.n = start.objective.terms.count
        self.move(0.0, start.x, lambda: start)
        self.L = max(self.curvature(i) for i in rng.permutation(self.n)[:1000, None])
        self.step = 1 / self.L / (self.n ** (2 / 3) if solver.is_nonconvex else 2)

    def curvature(self, i):
        """Of one sample at the start, along its gradient."""
        x, gradient = self.point.x, self.objective.batch_gradient
        if not (size := np.linalg.norm(g := gradient(x, i))):
            return 0.0
        return np.linalg.norm(gradient(x - 1e-3 * g / size, i) - g) / 1e-3

    def suggest_kappa(self):
        return self.L / self.n

    def constants(self):
        return Constants(self.L, self.n)

    def move(self, kappa, centre, warm_start):
        self.point = warm_start()
        self.kappa = kappa
        self.centre = centre

    def run_pass(self):
        if len(self.solver.values) == self.solver.budget:
            raise Spent
        x = self.point.x
        step = 1 / (1 / self.step + self.kappa)
        for i in self.rng.integers(self.n, size=(self.n, 1)):
            estimate = self.estimate(x, i) + self.kappa * (x - self.centre)
            x = self.objective.prox(x - step * estimate, step)
        self.point = self.objective.at(x)
        self.solver.values.append(self.point.fun)
        return self.point


class SVRG(Run):
    def estimate(self, x, i):
        gradient = self.objective.batch_gradient
        return gradient(x, i) - gradient(self.point.x, i) + self.point.gradient


class SAGA(Run):
    def __init__(self, solver, start, rng):
        super().__init__(solver, start, rng)
        self.table = np.zeros((self.n, len(start.x)), np.float32)
        self.mean = np.zeros(len(start.x))

    def estimate(self, x, i):
        gradient = self.objective.batch_gradient(x, i).astype(np.float32)
        change = gradient - self.table[i[0]]
        estimate = change + self.mean
        self.table[i[0]] = gradient
        self.mean += change / self.n
        return estimate


chosen = options(__doc__, rows=1000)
chosen.rows = min(chosen.rows, 50) if chosen.quick else chosen.rows
budget = chosen.passes or (2 if chosen.quick else 20)
size = 0.1 if chosen.quick else 1
budgets = {"dictionary": budget, "network": budget if chosen.quick else 5 * budget}
rows, (X, y) = patches(chosen), two_classes(chosen)
rows = rows.toarray() if sp.issparse(rows) else rows
X = X if chosen.data or chosen.quick else X[:, ::12]  # About as wide as the thesis's covtype.


def least_values(name, kind, is_nonconvex=False, S=0):
    """The least objective after each pass. With `S`, under 4WD-Catalyst."""
    solver = FixedStep(kind, is_nonconvex, values := [], budgets[name])
    if S:
        solver = FourWD(solver, variant="printed", passes_convex=S, log_factor=False)
    limits = {"solver": solver, "tol": 0, "max_iter": 10 * budgets[name]}
    with suppress(Spent):
        if name == "dictionary":
            proxel.DictionaryLearning(int(256 * size), alpha=0.25, **limits).fit(rows)
        else:
            proxel.MLPClassifier(int(100 * size), alpha=0, **limits).fit(X, y)
    return np.minimum.accumulate(values) / (len(rows) if name == "dictionary" else 1)


def halves(values):
    return [f"{values[len(values) // 2 - 1]:.5f}", f"{values[-1]:.5f}"]


curves = {"dictionary": {}, "network": {}}
print(f"{len(y)} rows. The least objective after half and all of these passes: {budgets}")
for kind in SVRG, SAGA:
    for prefix, settings in ("nc-", {"is_nonconvex": True}), ("", {}), ("4wd-", {"S": 1}):
        label = prefix + kind.__name__.lower()
        for name, panel in curves.items():
            panel[label] = least_values(name, kind, **settings)
        print_row(label, [cell for panel in curves.values() for cell in halves(panel[label])])
if chosen.picture:
    draw(chosen.picture, curves, list(curves["network"]), "objective")
for S in 3, 9:
    print_row(f"4wd-svrg, S = {S}", ["", "", *halves(least_values("network", SVRG, S=S))])
