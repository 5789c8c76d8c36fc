"""Accelerate a SAGA that keeps its own table of gradients.

The problem is a logistic regression with a weak penalty, on the breast cancer data. It is stated as
a finite sum, and the solver knows nothing else about it. Pass --plot to save the curves.
"""

import sys

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import proxel
from proxel import penalties, solvers

X, labels = load_breast_cancer(return_X_y=True)
signed = scale(X) * (2 * labels - 1)[:, None]


def logistic_loss(x, rows):
    margins = signed[rows] @ x
    return np.logaddexp(0, -margins).mean(), -expit(-margins) @ signed[rows] / len(rows)


class SAGA(solvers.InnerSolver):
    name = "my-saga"

    def begin(self, objective, start, rng):
        return Run(objective, start, rng)


class Run(solvers.InnerRun):
    step = 0.1

    def __init__(self, objective, start, rng):
        self.objective = objective
        self.rng = rng
        self.batches = np.array_split(np.arange(objective.terms.count), 8)
        self.table = np.zeros((len(self.batches), len(start.x)))
        self.move(0.0, start.x, lambda: start)

    def move(self, kappa, centre, warm_start):
        self.kappa = kappa
        self.centre = centre
        self.x = warm_start().x

    def run_pass(self):
        objective = self.objective
        step = 1 / (1 / self.step + self.kappa)
        for i in self.rng.permutation(len(self.batches)):
            rows = self.batches[i]
            share = len(rows) / objective.terms.count
            gradient = share * objective.batch_gradient(self.x, rows)
            estimate = len(self.batches) * (gradient - self.table[i]) + self.table.sum(axis=0)
            estimate += self.kappa * (self.x - self.centre)
            self.x = objective.prox(self.x - step * estimate, step)
            self.table[i] = gradient
        return objective.at(self.x)

    def save(self):
        return self.table.copy()

    def restore(self, saved):
        self.table = saved.copy()


problem = proxel.FiniteSum(logistic_loss, np.zeros(30), len(signed), penalty=penalties.L2(1e-3))
mine = SAGA()
table = proxel.compare(problem, [mine, solvers.Catalyst(mine), solvers.QNing(mine)])
for row in table:
    print(f"{row.solver:17} {row.status} after {row.nit} passes, objective {row.fun:.8f}")
if "--plot" in sys.argv:
    proxel.plot(table, x="iterations").figure.savefig("own-saga.png", dpi=80)
