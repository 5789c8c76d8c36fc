"""A nonconvex quadratic over positive semidefinite matrices of trace one.

The problem is that of section 5.1 in Liang and Monteiro, "An average curvature accelerated
composite gradient method for nonconvex smooth composite optimization problems".
"""

import numpy as np

import proxel
from proxel import penalties

side, rng = 20, np.random.default_rng(0)
fitted, repelled = ((M + M.mT) / 2 for M in rng.random((2, 10, side, side)) ** 8)
targets = rng.random(10)


def objective(Z):
    errors, pushes = np.tensordot(fitted, Z) - targets, np.tensordot(repelled, Z)
    gradient = np.tensordot(errors, fitted, 1) - 0.05 * np.tensordot(pushes, repelled, 1)
    return (errors @ errors - 0.05 * pushes @ pushes) / 2, gradient


for solver in "auto", "ac-acg", "4wd-ista", "ag":
    result = proxel.minimize(
        objective, np.eye(side) / side, jac=True, penalty=penalties.Spectraplex(), solver=solver
    )
    rank = np.linalg.matrix_rank(result.x, tol=1e-6)
    print(f"{solver:9} {result.fun:.6f}, rank {rank}, {result.njev} gradients. {result.message}")
