"""Starts along a path that are usually exact, for problems with a small side.

A start is only a guess: the solve that follows certifies it on the data, or improves it.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from proxel.core.arrays import Array
from proxel.matrices import make_design
from proxel.penalties.forms import Separable
from proxel.problems.linear import LinearObjective, LinearProblem
from proxel.problems.models.coder import encode
from proxel.solvers.batch.newton.hessians import row_root

_MOST_COLUMNS, _MOST_IN_USE = 2000, 200
_GRAM_BUDGET = 5e7  # In the units of `Design.pass_cost`.


def by_active_set(objective: LinearObjective) -> Array | None:
    """The elastic net's solution from the Gram matrix, which the path keeps."""
    design = objective.design
    samples = objective.samples
    penalty = objective.whole_penalty
    memory = objective.memory
    if not (samples.loss.is_quadratic and samples.width == 1 and isinstance(penalty, Separable)):
        return None
    signs = np.sign(objective.start.x[None, :-1]).astype(np.int8)
    if (
        memory is None
        or not (penalty.is_plain and penalty.has_l1)
        or np.count_nonzero(signs) > _MOST_IN_USE
    ):
        return None
    if "gram" not in memory:
        if design.d > _MOST_COLUMNS or design.gram_cost(1) > _GRAM_BUDGET:
            return None
        gram = design.gram(np.arange(design.n), np.sqrt(samples.weights)[:, None], np.float64)
        memory["gram"] = np.ascontiguousarray(gram[:-1, :-1]), -objective.null.gradient[None, :-1]
        objective.passes += 1
    # The columns are centred, so the best intercept is that of the null model.
    gram, targets = memory["gram"]
    return np.append(encode(gram, targets, penalty, signs), objective.null.x[-1])


class RowSpace:
    """With an l2 penalty the solution lies in the span of the rows, where the data is square."""

    def __init__(self, problem: LinearProblem) -> None:
        self._design, self._root = problem._design, row_root(problem._design)
        self.problem = problem._with_design(
            make_design(self._root, problem._samples.weights, problem.fit_intercept)
        )

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        design, form = problem._design, problem._whole_form
        is_ridge = form.is_smooth and np.ndim(form.l2) == 0 and form.l2 > 0
        return bool(
            is_ridge
            and problem.loss.is_smooth
            and not problem.loss.is_quadratic
            and not problem._is_nonconvex
            and design.n <= 1000
            and design.entries > 5 * design.n**2
        )

    def lift(self, x: Any) -> Array:
        """A solution of the square problem as one of the whole."""
        design, small = self._design, x.reshape(len(x), -1)
        duals = solve_triangular(
            self._root, small[: design.n], lower=True, trans="T", check_finite=False
        )
        lifted = design.multiply_transposed(duals)
        if design.constant:
            lifted[-1] = small[-1] - design.offsets @ lifted[:-1]
        return lifted[: design.d + bool(design.constant)].reshape(-1, *x.shape[1:])
