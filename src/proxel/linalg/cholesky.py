"""Solving with Hessians that may be singular."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtpsv, dtrsv
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs, dtrttp

from proxel.arrays import Array
from proxel.core.solver import Stalled
from proxel.runtime.clock import check_time


class Cholesky:
    """Solves with a positive semidefinite matrix, whose diagonal is raised until it factorises.

    Attributes
    ----------
    least_pivot
        The least share of a diagonal entry that the earlier columns leave.
    """

    def __init__(self, matrix: Array) -> None:
        damping = 1e-15
        while damping < 1e3:
            check_time(len(matrix) ** 3)
            damped = matrix.copy()
            damped.flat[:: len(matrix) + 1] *= 1 + damping
            self.lower, failed = dpotrf(damped.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                self.least_pivot = (self.lower.diagonal() ** 2 / matrix.diagonal()).min(initial=1.0)
                return
            damping *= 100
        raise Stalled

    def solve(self, vector: Array) -> Array:
        return dtrsv(self.lower, dtrsv(self.lower, vector, lower=True), lower=True, trans=True)


class PackedCholesky:
    """The same in half the memory, for when many are kept."""

    def __init__(self, matrix: Array) -> None:
        self._packed, _ = dtrttp(Cholesky(matrix).lower, uplo="L")

    def solve(self, vector: Array) -> Array:
        halfway = dtpsv(len(vector), self._packed, vector, lower=True)
        return dtpsv(len(vector), self._packed, halfway, lower=True, trans=True)


def scaled_cholesky(matrix: Array) -> tuple[Callable[[Array], Array], float]:
    """A solver, and the reciprocal condition number at a unit diagonal. Overwrites `matrix`."""
    check_time(len(matrix) ** 3)
    diagonal = np.einsum("ii->i", matrix)
    diagonal += diagonal == 0
    scales = 1 / np.sqrt(diagonal)[:, None]
    matrix *= scales
    matrix *= scales.T
    size = np.abs(matrix).sum(axis=0).max()
    lower, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)

    def solve(columns: Array) -> Array:
        return scales * dpotrs(lower, scales * columns, lower=True)[0]

    return solve, 0.0 if failed else dpocon(lower, size, "L")[0]
