"""Proxel's solvers as a `method` of `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from proxel.api.minimize import minimize
from proxel.api.names import check_solver
from proxel.arrays import Array
from proxel.core.result import Status
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented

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


@documented(SOLVE_OPTIONS)
def scipy_method(solver: Solver | str = "auto") -> Callable[..., OptimizeResult]:
    """Make one of Proxel's solvers a ``method`` of `scipy.optimize.minimize`.

    The method takes bounds, but no general constraints. Its ``options`` are SciPy's ``gtol``,
    ``maxiter`` and ``disp``, and ``penalty``, ``rtol``, ``max_iter``, ``max_time``, ``verbose`` and
    ``random_state`` as in `minimize`.

    Returns
    -------
    callable
        The method. Its ``OptimizeResult`` has SciPy's integer ``status``, and also the fields
        ``residual`` and ``solver`` of a `Result`.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from proxel import scipy_method
    >>> result = minimize(rosen, [0.0, 0.0], jac=rosen_der, method=scipy_method())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 1.0])
    """
    check_solver(solver)
    return partial(_minimize, solver)


def _minimize(
    solver: Solver | str,
    fun: Callable[..., object],
    x0: Array,
    args: object = (),
    *,
    jac: Callable[..., object] | bool | str | None = None,
    bounds: Bounds | ArrayLike | None = None,
    constraints: object = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> OptimizeResult:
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
