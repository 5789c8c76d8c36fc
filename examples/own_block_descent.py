"""Accelerate a block coordinate descent that is written in NumPy.

The problem is a ridge regression on the breast cancer data, whose 30 features are strongly
correlated. Pass --plot to save the curves.
"""

import sys

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import proxel
from proxel import losses, penalties, solvers

X, y = map(scale, load_breast_cancer(return_X_y=True))
l2 = 1e-4
blocks = np.split(np.arange(30), 10)


def block_descent(x, sub):
    """Minimise the subproblem exactly over each block in turn."""
    residuals = X @ x - y
    for block in blocks:
        columns = X[:, block]
        gradient = columns.T @ residuals / sub.n + l2 * x[block]
        gradient += sub.kappa * (x[block] - sub.centre[block])
        hessian = columns.T @ columns / sub.n + (l2 + sub.kappa) * np.eye(len(block))
        step = np.linalg.solve(hessian, gradient)
        x[block] -= step
        residuals -= columns @ step
    return x


problem = proxel.LinearProblem(X, y, losses.Squared(), penalties.L2(l2))
mine = solvers.FromFunction(block_descent, name="blocks")
table = proxel.compare(problem, [mine, solvers.Catalyst(mine), solvers.QNing(mine)])
for row in table:
    print(f"{row.solver:16} {row.status} after {row.nit} passes, objective {row.fun:.8f}")
if "--plot" in sys.argv:
    proxel.plot(table, x="iterations").figure.savefig("own-block-descent.png", dpi=80)
