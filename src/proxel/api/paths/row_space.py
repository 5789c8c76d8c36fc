"""A path of l2 penalties on wide data, solved in the span of the rows."""

import numpy as np
from scipy.linalg import solve_triangular

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.matrices import HasGram, make_design
from proxel.problems.linear import LinearProblem
from proxel.solvers.batch.newton.hessians import row_root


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
