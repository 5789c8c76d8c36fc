"""The linear system of an interior-point step, in the space of the columns or of the rows.

Each kink has a `stiffness`, and its dual moves by `stiffness * (change of residual + aim)`. The
step in `x` is the one after which the gradient of the Lagrangian is zero.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import qr

from proxel.arrays import Array
from proxel.linalg.cholesky import Cholesky
from proxel.matrices import HasGram
from proxel.solvers.batch.interior_point.program import Program
from proxel.tolerances import EPS

MOST_UNKNOWNS = 6000
_LEAST_PIVOT = 1e-11  # Below it, a small system is factorised again from the matrix's own entries.
_MOST_QR_WORK = 1e8
_DAMPING = 1e-8  # Of a typical curvature, for free coefficients that outnumber the rows.


def step_cost(design: HasGram) -> float:
    """The time to set up a system, in the units of `Design.pass_cost`."""
    if design.d < design.n:
        return 2 * design.gram_cost(1) + design.d**3 / 60
    return design.n * design.entries / (4 if design.is_sparse else 50) + design.n**3 / 60


class System(ABC):
    def __init__(self, program: Program, stiffness: Array) -> None:
        self._program, self._stiffness = program, stiffness
        self._of_rows, of_coefficients = program.totals(stiffness)
        self._diagonal = of_coefficients + program.l2
        design = program.design
        self._is_small = design.n * design.d * min(design.n, design.d) < _MOST_QR_WORK
        program.products += 2

    @staticmethod
    def of(program: Program, stiffness: Array) -> "System":
        design = program.design
        is_tall = design.d + bool(design.constant) <= np.count_nonzero(design.weights)
        return (_ByColumns if is_tall else _ByRows)(program, stiffness)

    def solve(self, gradient: Array, aims: Array) -> tuple[Array, Array, Array]:
        """The changes of `x`, of the residuals and of the duals."""
        on_rows, on_coefficients = self._program.totals(self._stiffness * aims)
        step, moves = self._solve(gradient + on_coefficients, on_rows)
        changes = np.append(moves, step)[self._program.places]
        return step, changes, self._stiffness * (changes + aims)

    @abstractmethod
    def _solve(self, gradient: Array, on_rows: Array) -> tuple[Array, Array]:
        """The changes of `x` and of the margins."""

    def _dense(self, rows: Array) -> Array:
        design = self._program.design
        return np.column_stack([design.centred(rows), np.full(len(rows), design.constant)])


def _root_by_qr(block: Array, diagonal: Array) -> Array:
    """The Cholesky factor of `block' block + diag(diagonal)`, with twice the digits."""
    floor = diagonal + (100 * EPS) ** 2 * (block**2).sum(axis=0)
    return qr(np.vstack([block, np.diag(np.sqrt(floor))]), mode="raw", check_finite=False)[1].T


class _ByColumns(System):
    def __init__(self, program: Program, stiffness: Array) -> None:
        super().__init__(program, stiffness)
        rows = np.flatnonzero(self._of_rows)
        roots = np.sqrt(self._of_rows[rows])[:, None]
        matrix = program.design.gram(rows, roots, np.float64)
        added = self._diagonal + (matrix.diagonal() + self._diagonal <= 0)
        np.einsum("ii->i", matrix)[...] += added
        self._factor = Cholesky(matrix)
        # Nothing holds dependent columns that are free, and there the rounding is better damped.
        if self._factor.least_pivot < _LEAST_PIVOT and self._is_small:
            floor = 1e-22 * matrix.diagonal()
            self._factor.lower = _root_by_qr(roots * self._dense(rows), added + floor)

    def _solve(self, gradient: Array, on_rows: Array) -> tuple[Array, Array]:
        step = -self._factor.solve(gradient + self._program.correlations(on_rows))
        return step, self._program.margins(step)


class _ByRows(System):
    """Solves for the rows' duals. A free coefficient is a constraint on them: a border."""

    def __init__(self, program: Program, stiffness: Array) -> None:
        super().__init__(program, stiffness)
        design, variances = program.design, program.design.all_variances
        self._rows = rows = np.flatnonzero(design.weights)
        self._softness = 1 / self._of_rows[rows]
        self._inverse = 1 / np.where(self._diagonal > 0, self._diagonal, np.inf)
        self._free = free = np.flatnonzero((self._diagonal == 0) & (variances > 0))
        if len(free) < len(rows):  # Within a border any curvature will do, so it is a typical one.
            self._inverse[free] = (self._inverse @ variances) / variances[free]
        else:
            typical = np.exp(np.log(self._softness).mean()) / len(rows)
            self._inverse[free], self._free = typical / _DAMPING / variances[free], free[:0]
        scales = np.sqrt(self._inverse)
        matrix = design.scaled_row_gram(scales[:-1])[np.ix_(rows, rows)]
        matrix += (design.constant * scales[-1]) ** 2
        np.einsum("ii->i", matrix)[...] = np.maximum(matrix.diagonal(), 0.0) + self._softness
        self._factor = Cholesky(matrix)
        if self._factor.least_pivot < _LEAST_PIVOT and self._is_small:
            self._factor.lower = _root_by_qr((self._dense(rows) * scales).T, self._softness)
        if len(self._free):
            units = (np.eye(1, len(variances), j)[0] for j in self._free.tolist())
            self._border = np.array([program.margins(unit)[rows] for unit in units])
            self._solved = np.array([self._factor.solve(line) for line in self._border])
            self._corner = Cholesky(self._border @ self._solved.T)

    def _solve(self, gradient: Array, on_rows: Array) -> tuple[Array, Array]:
        program, rows = self._program, self._rows
        step = -self._inverse * gradient
        duals = np.zeros(len(on_rows))
        moves = 0 * on_rows
        for _ in range(2):  # The second round refines the first.
            left_over = program.margins(step)[rows] - self._softness * (duals - on_rows)[rows]
            change = np.zeros(len(duals))
            change[rows] = self._factor.solve(left_over)
            if len(self._free):
                unmet = gradient[self._free] + self._border @ (duals + change)[rows]
                of_free = -self._corner.solve(unmet)
                change[rows] += of_free @ self._solved
                step[self._free] += of_free
            step -= self._inverse * program.correlations(change)
            duals += change
        # Taken from the duals, since stiff rows would magnify the rounding of a product.
        moves[rows] = self._softness * (duals - on_rows)[rows]
        return step, moves
