"""Minimise a user's function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from proxel.api.names import resolve
from proxel.api.solve import run
from proxel.arrays import Seed
from proxel.core.driver import Controls
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.engine.plans import Plan
from proxel.penalties import Nested, Penalty
from proxel.problems.constraints.composed import split_off_limits
from proxel.problems.constraints.problem import ConstrainedProblem
from proxel.problems.constraints.reading import listed
from proxel.problems.function import FunctionProblem
from proxel.problems.function.blocks import PENALTY_AND_BOUNDS
from proxel.problems.function.layout import VARIABLE
from proxel.problems.function.nest import collected
from proxel.problems.function.oracle import DERIVATIVES
from proxel.solvers import LBFGS
from proxel.solvers.combinators.lagrangian import AugmentedLagrangian


@documented(SOLVE_OPTIONS, VARIABLE, DERIVATIVES, PENALTY_AND_BOUNDS)
def minimize(
    fun: Callable[..., object],
    x0: object,
    args: object = (),
    *,
    jac: Callable[..., object] | bool | str | None = None,
    penalty: Penalty | Nested | Sequence[Any] | Mapping[Any, Any] | None = None,
    bounds: Bounds | ArrayLike | None = None,
    constraints: object = (),
    solver: Solver | str = "auto",
    tol: float = 1e-6,
    rtol: float = 0.0,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., object] | None = None,
    verbose: bool | int = False,
    random_state: Seed = None,
) -> Result:
    """Find a stationary point of ``fun(x, *args) + penalty(x)``, convex or not.

    The call follows `scipy.optimize.minimize`, and adds a penalty that need not be smooth. The
    certificate is the residual: the norm of a subgradient of the objective at the returned point.
    Success is also denied while the curvature promises a decrease that matters, so the function
    may have any units.

    Parameters
    ----------
    fun : callable
        A smooth function, called as ``fun(x, *args)``. It must be finite at the start, and may
        return infinity or NaN outside its domain.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        SciPy's forms. A Jacobian may be dense or sparse, ``"jax"`` or ``"torch"``, or be left to
        finite differences. The certificate is then the KKT residual, and the largest violation
        must meet the tolerance too, both as it is and as a share of its row's terms. `fun` may be
        called where they do not hold. ``Result.multipliers`` has one entry for each row, in the
        order given, which is positive at a lower limit and negative at an upper one.
    tol : float, default=1e-6
        Success needs a residual of at most ``tol + rtol * (residual at the start)``. A decrease
        that is left matters if it is above this share of the objective, kept from 1e-6 to 1e-3.
    rtol : float, default=0.0
        The part of the tolerance that is relative to the start.

    Returns
    -------
    Result
        The solution, its residual, and the work that it took. Check its ``success``.

    Raises
    ------
    ValueError
        If an argument is invalid, the solver cannot handle the problem, or JAX or PyTorch cannot
        trace the value back to `x`.

    See Also
    --------
    check_gradient : Test a gradient against finite differences.
    scipy_method : Use these solvers from `scipy.optimize.minimize`.

    Examples
    --------
    Find the nearest point to a target whose entries are nonnegative and sum to one.

    >>> import numpy as np
    >>> from proxel import minimize, penalties
    >>> target = np.array([0.9, 0.5, -1.0])
    >>> def distance(x):
    ...     return np.sum((x - target) ** 2) / 2, x - target
    >>> result = minimize(distance, np.zeros(3), jac=True, penalty=penalties.Simplex())
    >>> result.success, result.x.round(3).tolist()
    (True, [0.7, 0.3, 0.0])

    Find the lowest point of a plane on the unit circle, without any derivative.

    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> result = minimize(lambda x: 3 * x[0] + 4 * x[1], [1.0, 0.0], constraints=circle)
    >>> result.success, result.x.round(3).tolist(), result.multipliers.round(3).tolist()
    (True, [-0.6, -0.8], [-2.5])
    """
    controls = Controls(
        tol=tol, rtol=rtol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=verbose
    )
    x0 = collected(x0)
    penalty, limits = split_off_limits(penalty, x0)
    if not (rows := listed(constraints) + limits):
        problem = FunctionProblem(fun, x0, args, jac, penalty, bounds)
        return run(problem, solver, None, controls, random_state)
    problem = ConstrainedProblem(fun, x0, args, jac, penalty, bounds, rows)
    is_plain = solver == "auto" and not problem.is_prox_costly
    inner = LBFGS() if is_plain else resolve(solver, problem).solver
    assert inner
    outer = AugmentedLagrangian(inner)
    result = run(problem, outer, None, controls, random_state)
    if solver == "auto":
        result.details["plan"] = str(Plan("there are constraints", outer))
    return result
