"""Ridge regression and least squares in one exact step, by a factorisation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.linalg.cholesky import scaled_cholesky
from proxel.linalg.graded_qr import GradedQR
from proxel.linalg.qr import Complement, triangular_factor
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import HasGram
from proxel.problems.linear import LinearProblem
from proxel.solvers.newton.solver import Newton
from proxel.tolerances import EPS

Step: TypeAlias = Callable[[LinearPoint], LinearPoint]
RowSolver: TypeAlias = Callable[[Array], tuple[Array, Array]]  # As `GradedQR.solve`.

_AFFORDABLE_PASSES = 100  # About what an iterative method would take instead.
_MOST_QR_WORK = 2e11  # Rows times columns times the less of them.
# Reciprocal condition numbers of a Gram matrix: below the first it has lost too many digits, and
# below the second its solution is refined once.
_SINGULAR = 1e-8
_ILL_CONDITIONED = 1e-4


@dataclass(frozen=True)
class Direct(Newton):
    """Cholesky's method on the smaller Gram matrix or, if that is near singular, a pivoted QR."""

    is_direct = True

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        design = problem.design
        form = problem.whole_form
        is_ridge = problem.loss.is_quadratic and form.is_smooth and np.ndim(form.l2) == 0
        return is_ridge and isinstance(design, HasGram) and is_affordable(design)

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        design = offered(objective.design, HasGram)
        step, condition = (_by_rows if is_wide(design) else _by_columns)(objective)
        if condition < _SINGULAR:
            if design.n * design.d * min(design.n, design.d) > _MOST_QR_WORK:
                yield from super().iterate(objective, start, rng)
                return
            if not is_wide(design):
                yield _by_tall_qr(objective)
                return
            step = _RowSteps(_by_wide_qr(objective))
        point = step(objective.null)
        point = step(point) if condition < _ILL_CONDITIONED else point
        for _ in range(3):  # Further steps start from the certificate's precise residuals.
            yield point
            objective.polish(point)
            point = step(point)


def is_affordable(design: HasGram) -> bool:
    """Whether the smaller of the two Gram matrices is worth building and factorising."""
    if is_wide(design):
        gram = costs.row_gram(design.n, design.entries, design.is_sparse)
    else:
        gram = 2 * design.gram_cost(1)
    cost = gram + min(design.n, design.d) ** 3 / 30
    return cost < max(costs.AFFORDABLE, _AFFORDABLE_PASSES * design.pass_cost(1))


def is_wide(design: HasGram) -> bool:
    return design.d + bool(design.constant) >= design.n


def _by_columns(objective: LinearObjective) -> tuple[Step, float]:
    hessian = offered(objective.design, HasGram).covariance.copy()
    np.einsum("ii->i", hessian)[:-1] += objective.penalty.ridge
    solve, condition = scaled_cholesky(hessian)
    objective.passes += 1

    def step(point: LinearPoint) -> LinearPoint:
        return objective.at(point.x - solve(point.smooth_gradient.reshape(objective.shape)).ravel())

    return step, condition


def row_system(design: HasGram, l2: float) -> Array:
    """The Gram matrix of the weighted rows plus `l2`, whose solutions are dual variables."""
    roots = np.sqrt(design.weights)[:, None]
    gram = roots * design.row_gram * roots.T
    if design.constant:  # Centring leaves this direction without curvature, and nothing to fit.
        gram += gram.trace() / design.n * roots * roots.T
    np.einsum("ii->i", gram)[...] += l2
    return gram


def _by_rows(objective: LinearObjective) -> tuple[Step, float]:
    design = offered(objective.design, HasGram)
    l2 = objective.penalty.ridge
    roots = np.sqrt(design.weights)[:, None]
    solve, condition = scaled_cholesky(row_system(design, l2))
    objective.passes += 1

    def solve_rows(targets: Array) -> tuple[Array, Array]:
        duals = solve(targets)
        objective.passes += 1
        return design.multiply_transposed(roots * duals)[:-1], l2 * duals

    return _RowSteps(solve_rows), condition


class _RowSteps:
    """Steps in the span of the rows, which give the dual variables without cancellation."""

    def __init__(self, solve: RowSolver) -> None:
        self._solve = solve
        self._residuals = np.zeros(1)

    def __call__(self, point: LinearPoint) -> LinearPoint:
        design = offered(point.objective.design, HasGram)
        x = point.coefficients.copy()
        roots = np.sqrt(design.weights)[:, None]
        slopes = point.slopes
        if design.constant:
            mean = design.weights @ slopes
            x[-1], slopes = x[-1] - mean / design.constant, slopes - mean
        change, residuals = self._solve(-roots * slopes - self._residuals)
        x[:-1] += change
        self._residuals = self._residuals + residuals
        moved = point.objective.at(x.ravel())
        moved.duals = -self._residuals / np.where(roots > 0, roots, np.inf)
        return moved


def _rank_limits(design: HasGram) -> Array:
    """What rounding can leave of a dependent column: in the factorisation, and in the data."""
    of_sums = 4 * np.sqrt(max(design.n, design.d) * design.variances)
    return EPS * (of_sums + np.abs(design.offsets))


def _by_wide_qr(objective: LinearObjective) -> RowSolver:
    design = offered(objective.design, HasGram)
    roots = np.sqrt(design.weights)[:, None]
    frame = Complement(roots if design.constant else None)
    factors = GradedQR(frame.coordinates(roots * design.centred(slice(None))), _rank_limits(design))

    def solve(targets: Array) -> tuple[Array, Array]:
        w, residuals = factors.solve(frame.coordinates(targets), objective.penalty.ridge)
        return w, frame.vectors(residuals)

    return solve


def _by_tall_qr(objective: LinearObjective) -> LinearPoint:
    """A block of rows at a time, the data and the targets are reduced to a triangle."""
    design = offered(objective.design, HasGram)
    null = objective.null
    first = int(bool(design.constant))
    width = objective.shape[1]

    def rows_of(rows: slice) -> Array:
        roots = np.sqrt(design.weights[rows])[:, None]
        ones = np.ones((len(roots), first))
        return roots * np.hstack([ones, design.centred(rows), -null.slopes[rows]])

    triangle = triangular_factor(rows_of, design.n, first + design.d + width)
    objective.passes += 1
    data = triangle[:, first:-width]
    targets = triangle[:, -width:]
    x = null.coefficients.copy()
    factors = GradedQR(data[first:], _rank_limits(design))
    x[:-1] = factors.solve(targets[first:], objective.penalty.ridge)[0]
    if first:
        x[-1] += (targets[0] - data[0] @ x[:-1]) / triangle[0, 0] / design.constant
    return objective.at(x.ravel())
