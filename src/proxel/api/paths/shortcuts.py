"""Starts along a path that are usually exact, for problems with a small side.

A start is only a guess: the solve that follows certifies it on the data, or improves it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasGram, make_design
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coder import encode
from proxel.problems.linear import LinearProblem
from proxel.solvers.batch.newton.hessians import row_root

_MOST_COLUMNS, _MOST_IN_USE = 2000, 200
_GRAM_BUDGET = 5e7  # In the units of `Design.pass_cost`.


def by_active_set(objective: LinearObjective) -> Array | None:
    """The elastic net's solution from the Gram matrix, which the path keeps."""
    design, samples, penalty = objective.design, objective.samples, objective.whole_penalty
    if not (samples.loss.is_quadratic and samples.width == 1 and isinstance(design, HasGram)):
        return None
    if not (isinstance(penalty, Separable) and penalty.is_plain and penalty.has_l1):
        return None
    signs = np.sign(objective.start.x[None, :-1]).astype(np.int8)
    is_large = design.d > _MOST_COLUMNS or design.gram_cost(1) > _GRAM_BUDGET
    if is_large or np.count_nonzero(signs) > _MOST_IN_USE:
        return None
    # The columns are centred, so the best intercept is that of the null model.
    codes = encode(design.covariance[:-1, :-1], -objective.null.gradient[None, :-1], penalty, signs)
    return np.append(codes, objective.null.x[-1])


class RowSpace:
    """With an l2 penalty the solution lies in the span of the rows, where the data is square."""

    def __init__(self, problem: LinearProblem) -> None:
        self._design = offered(problem.design, HasGram)
        self._root = row_root(self._design)
        self.problem = problem.with_form(
            problem.whole_form,
            make_design(self._root, problem.samples.weights, problem.fit_intercept),
        )

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        design, form = problem.design, problem.whole_form
        is_ridge = form.is_smooth and np.ndim(form.l2) == 0 and form.l2 > 0
        return bool(
            is_ridge
            and isinstance(design, HasGram)
            and not problem.loss.is_quadratic
            and not problem.lacks(Capability.GRADIENT, Capability.CONVEXITY)
            and design.n <= 1000
            and design.entries > 5 * design.n**2
        )

    def lift(self, x: Array) -> Array:
        """A solution of the square problem as one of the whole."""
        design, small = self._design, x.reshape(len(x), -1)
        duals = solve_triangular(
            self._root, small[: design.n], lower=True, trans="T", check_finite=False
        )
        lifted = design.multiply_transposed(duals)
        if design.constant:
            lifted[-1] = small[-1] - design.offsets @ lifted[:-1]
        return lifted[: design.d + bool(design.constant)].reshape(-1, *x.shape[1:])
