"""Proxel's solvers as a `method` of `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from proxel.api.minimize import minimize
from proxel.api.names import check_solver
from proxel.core.result import Status
from proxel.core.solver import Solver

_OPTIONS = {
    "tol": "tol",
    "gtol": "tol",
    "maxiter": "max_iter",
    "disp": "verbose",
    **{
        name: name
        for name in ("penalty", "rtol", "max_iter", "max_time", "verbose", "random_state")
    },
}
_CODES = {
    Status.CONVERGED: 0,
    Status.MAX_ITER: 1,
    Status.MAX_TIME: 1,
    Status.NON_FINITE: 3,
    Status.CALLBACK: 99,
}


def scipy_method(solver: Solver | str = "auto") -> Callable[..., Any]:
    """A value for `scipy.optimize.minimize(method=...)`.

    Its `options` are SciPy's `gtol`, `maxiter` and `disp`, and those of `proxel.minimize`. The
    `OptimizeResult` has SciPy's integer `status`, and also `residual` and `solver`.
    """
    check_solver(solver)
    return partial(_minimize, solver)


def _minimize(
    solver: Solver | str,
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    if constraints:
        raise ValueError(
            "Proxel takes no general constraints. Use bounds, or options={'penalty': a set}."
        )
    if unused := [
        name for name, value in options.items() if name not in _OPTIONS and value is not None
    ]:
        warnings.warn(f"Proxel does not use: {', '.join(unused)}.", OptimizeWarning, stacklevel=3)
    known = {
        ours: options[name] for name, ours in _OPTIONS.items() if options.get(name) is not None
    }
    result = minimize(
        fun, x0, args, jac=jac, bounds=bounds, solver=solver, callback=callback, **known
    )
    shared = ("x", "fun", "success", "message", "nit", "nfev", "njev", "residual", "solver")
    return OptimizeResult(
        status=_CODES.get(result.status, 2), **{name: getattr(result, name) for name in shared}
    )
