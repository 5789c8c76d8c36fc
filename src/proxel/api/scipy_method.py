"""Proxel's solvers as a `method` of `scipy.optimize.minimize`."""

import math
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from proxel.api.covariance import covariance
from proxel.api.minimize import minimize
from proxel.api.names import check_solver
from proxel.arrays import Array
from proxel.checks import check_callable
from proxel.core.observers import wants_progress
from proxel.core.result import Progress, Result, Status
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.problems.constraints.reading import listed
from proxel.problems.function import FunctionProblem
from proxel.problems.function.composite import OutsideDomain
from proxel.tolerances import TINY

_SAME_VALUE = 1e-6  # As a share. A function on threads may not repeat its last digits.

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
_FTOL_OF_SHGO = 1e-12  # It passes this to every method, so no user needs to hear of it.
_SHARED = (
    *("x", "fun", "jac", "success", "message", "nit", "nfev", "njev"),
    *("residual", "solver", "violation", "multipliers"),
)
_CODES = {
    Status.CONVERGED: 0,
    Status.MAX_ITER: 1,
    Status.MAX_TIME: 1,
    Status.NON_FINITE: 3,
    Status.INFEASIBLE: 4,
    Status.CALLBACK: 99,
}


@documented(SOLVE_OPTIONS)
def scipy_method(solver: Solver | str = "auto") -> Callable[..., OptimizeResult]:
    """Make one of Proxel's solvers a ``method`` of `scipy.optimize.minimize`.

    The method takes bounds and constraints. Its ``options`` are SciPy's ``gtol``,
    ``maxiter`` and ``disp``, and ``penalty``, ``rtol``, ``max_iter``, ``max_time``, ``verbose`` and
    ``random_state`` as in `minimize`. A start outside the function's domain gives a failed result,
    so that a search such as ``basinhopping`` goes on. As in SciPy, a callback stops the solve only
    by raising ``StopIteration``.

    Returns
    -------
    callable
        The method. Its ``OptimizeResult`` has SciPy's integer ``status``, and also the fields
        ``residual``, ``solver``, ``violation`` and ``multipliers`` of a `Result`. Without
        constraints or a penalty, ``hess_inv`` is the `covariance` at the solution. As with
        L-BFGS-B it is an operator with ``todense()``, and it calls the function when first used.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from proxel import scipy_method
    >>> result = minimize(rosen, [0.0, 0.0], jac=rosen_der, method=scipy_method())
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 1.0])
    """
    check_solver(solver)
    return _Method(_minimize, solver)


class _Method(partial[OptimizeResult]):
    def lower(self) -> str:
        """`shgo` takes any method for a name. Under this one, it passes bounds and constraints."""
        return "slsqp"


class InverseHessian(LinearOperator):
    """`covariance`, which is computed on first use. It also converts to an array."""

    def __init__(self, size: int, compute: Callable[[], Array]) -> None:
        super().__init__(float, (size, size))
        self._compute = cache(compute)

    def _matmat(self, vectors: Array) -> Array:
        return self._compute() @ vectors

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> Array:
        return self._compute().copy()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.todense(), dtype)

    def __deepcopy__(self, memo: object) -> "InverseHessian":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """The user's function may not pickle, so only a matrix that has been computed is kept."""
        is_known = self._compute.cache_info().currsize
        return (np.array, (self.todense(),)) if is_known else (type(None), ())


def _inverse_hessian(
    fun: Callable[..., Any], found: Result, jac: Any, args: object, bounds: Any
) -> InverseHessian:
    x = found.x.copy()

    def compute() -> Array:
        problem = FunctionProblem(fun, x, args, jac, None, bounds)
        now = problem.objective(None, by_rows=False).start.fun
        if not math.isclose(now, found.fun, rel_tol=_SAME_VALUE, abs_tol=TINY):
            raise ValueError(
                f"hess_inv calls fun when it is first used, but fun now gives {now:g} at x, where "
                f"it gave {found.fun:g}. Use hess_inv before the data of fun change."
            )
        return covariance(fun, x, jac, args=args, bounds=bounds)

    return InverseHessian(x.size, compute)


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
    if options.get("ftol") == _FTOL_OF_SHGO:
        del options["ftol"]
    given = (name for name, value in options.items() if value is not None)
    if unused := [name for name in given if name not in _OPTIONS]:
        warnings.warn(f"Proxel does not use: {', '.join(unused)}.", OptimizeWarning, stacklevel=3)
    known = {
        ours: options[name] for name, ours in _OPTIONS.items() if options.get(name) is not None
    }
    if isinstance(limit := known.get("max_iter"), float | np.floating) and limit >= 0:
        known["max_iter"] = None if limit == math.inf else int(limit)
    known |= {"bounds": bounds, "constraints": constraints, "callback": _for_scipy(callback)}
    try:
        result = minimize(fun, x0, args, jac=jac, solver=solver, **known)
    except OutsideDomain as error:
        return _outside(x0, str(error))
    found = OptimizeResult(
        status=_CODES.get(result.status, 2),
        maxcv=result.violation,
        **{name: getattr(result, name) for name in _SHARED},
    )
    if not (listed(constraints) or "penalty" in known):
        found.hess_inv = _inverse_hessian(fun, result, jac, args, bounds)
    return found


def _outside(x0: Array, message: str) -> OptimizeResult:
    return OptimizeResult(
        x=np.array(x0, float),
        fun=math.inf,
        jac=np.full(np.shape(x0), math.nan),
        success=False,
        status=_CODES[Status.NON_FINITE],
        message=message,
        nit=0,
        nfev=1,
        njev=0,
        residual=math.inf,
    )


def _for_scipy(callback: Callable[..., object] | None) -> Callable[..., object] | None:
    """The same callback under SciPy's rules: only `StopIteration` stops the solve."""
    if callback is None:
        return None
    check_callable("callback", callback)
    if wants_progress(callback):

        def with_result(intermediate_result: Progress) -> None:
            callback(intermediate_result=OptimizeResult(vars(intermediate_result)))

        return with_result

    def with_x(x: Array) -> None:
        callback(x)

    return with_x
