"""Minimise a user's function."""

from collections.abc import Callable
from typing import Any

from proxel.api.solve import run
from proxel.core.driver import Controls
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.problems.function import FunctionProblem


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    penalty: Any = None,
    bounds: Any = None,
    solver: Solver | str = "auto",
    tol: float = 1e-6,
    rtol: float = 0.0,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    verbose: bool | int = False,
    random_state: Any = None,
) -> Result:
    """Find a stationary point of `fun(x, *args) + penalty(x)`, convex or not.

    `success` means that `residual`, the norm of a subgradient at the returned point, is at most
    `tol + rtol * (residual at the start)`. The other options are those of `proxel.solve`.

    Args:
        fun: A smooth function. It may return infinity or NaN outside its domain.
        x0: An array of any shape, or a tuple of arrays. `fun` and `Result.x` get the same form.
        args: Further arguments of `fun` and `jac`.
        jac: True if `fun` returns the value and the gradient; a callable for the gradient;
            `"jax"` or `"torch"` to differentiate `fun`; None for finite differences.
        penalty: An instance from `proxel.penalties`. For a tuple `x0`, one for each block (or
            None), or one that applies to every block separately.
        bounds: A `scipy.optimize.Bounds`, or one `(low, high)` pair per entry of the flattened
            variable, with None for no bound.

    Raises:
        ValueError: If an argument is invalid, or the solver cannot handle the problem.
    """
    controls = Controls(
        tol=tol, rtol=rtol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=verbose
    )
    return run(
        FunctionProblem(fun, x0, args, jac, penalty, bounds), solver, None, controls, random_state
    )
