"""A path of l2 penalties on wide data, solved in the span of the rows."""

from collections.abc import Callable

from scipy.linalg import solve_triangular

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.core.observers import converted_callback
from proxel.matrices import HasGram, make_design
from proxel.problems.linear import LinearProblem
from proxel.solvers.newton.hessians import row_root


class RowSpace:
    """With an l2 penalty the solution lies in the span of the rows, where the data is square."""

    def __init__(self, problem: LinearProblem) -> None:
        self._design = offered(problem.design, HasGram)
        self._root = row_root(self._design)
        self.problem = problem.with_form(
            problem.whole_form,
            make_design(self._root, problem.samples.weights, problem.fit_intercept),
        )

    def callback(self, callback: Callable[..., object] | None) -> Callable[..., object] | None:
        """For the square problem, one that shows `callback` the solutions of the whole."""
        return callback and converted_callback(callback, self.lift)

    def lift(self, x: Array) -> Array:
        """A solution of the square problem as one of the whole."""
        design = self._design
        small = x.reshape(len(x), -1)
        duals = solve_triangular(
            self._root, small[: design.n], lower=True, trans="T", check_finite=False
        )
        lifted = design.multiply_transposed(duals)
        if design.constant:
            lifted[-1] = small[-1] - design.offsets @ lifted[:-1]
        return lifted[: design.d + bool(design.constant)].reshape(-1, *x.shape[1:])
