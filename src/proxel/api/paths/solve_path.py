"""Solve a linear problem under a falling penalty."""

import math
from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from proxel.api.paths.path import Path
from proxel.api.solve import solve
from proxel.api.walk import follow_path
from proxel.arrays import Array, Seed
from proxel.checks import as_real_array, check_flag, check_integer, check_number
from proxel.compiler.choice import begin_path
from proxel.core.driver import Controls
from proxel.core.observers import counter
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.engine.entry import MOST_ENTRY_STEPS, fit_open_coefficients, suits_loop
from proxel.penalties.forms import Blockwise
from proxel.problems.linear import LinearProblem

_OVERWHELMING = 1e6  # Times the strength that holds the coefficients at zero without the others.
_ENTRY_TOLERANCE = 1e-10  # For a solver. Its last Newton step usually goes far below that.
# This covers the error in the fit of the unpenalised coefficients, so that the first solution has
# no penalised one.
_ENTRY_MARGIN = 1e-6


@documented(SOLVE_OPTIONS)
def solve_path(
    problem: LinearProblem,
    scales: int | ArrayLike = 100,
    *,
    eps: float = 1e-3,
    standardize: bool = False,
    solver: Solver | str = "auto",
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., object] | None = None,
    verbose: bool | int = False,
    random_state: Seed = None,
) -> Path:
    """Solve a linear problem under falling multiples of its penalty.

    This is the regularisation path, for any loss and penalty. Each solve starts from the solutions
    before it, and each has its own certificate.

    Parameters
    ----------
    problem : LinearProblem
        The problem whose penalty is multiplied. If that has the strength 1, as ``L1(1.0)`` has,
        the multiples are the strengths themselves.
    scales : int or array-like, default=100
        The multiples, or how many to space evenly in their logarithm. In the second case the
        largest is the least multiple that makes all penalised coefficients zero, with any
        unpenalised ones fitted.
    eps : float, default=1e-3
        The least multiple divided by the largest, if `scales` is a count.
    standardize : bool, default=False
        Whether to solve the problem as if it had been made with ``standardize=True``.
    x0 : array-like, optional
        A start for the first solve, of the shape ``problem.shape``.
    max_time : float, optional
        The most seconds for the whole path.

    Returns
    -------
    Path
        The solutions in falling order of the scales, each with its certificate. It predicts, gives
        a table, and `plot` draws it.

    See Also
    --------
    lasso_path, enet_path : Paths of least squares, with scikit-learn's arguments.

    References
    ----------
    J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized linear models
    via coordinate descent", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve_path
    >>> problem = LinearProblem(np.eye(2), [3.0, 0.5], losses.Squared(), penalties.L1(1.0))
    >>> path = solve_path(problem, [2.0, 0.5, 0.1])
    >>> path.coefficients.round(2).tolist()
    [[0.0, 0.0], [2.0, 0.0], [2.8, 0.3]]
    """
    if not isinstance(problem, LinearProblem):
        raise ValueError(f"problem must be a LinearProblem; got {problem!r}.")
    if check_flag("standardize", standardize):
        problem = problem.standardized()
    controls = Controls(
        tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=False
    )
    begin_path()
    scales = choose_scales("scales", scales, eps, problem)
    parts = []
    with problem.threads(), counter("path", len(scales), bool(verbose)) as advance:
        for part in follow_path(problem, scales, solver, controls, random_state, x0):
            parts.append(part.compacted())
            advance(len(part))
    return Path.of(problem, scales, parts)


def choose_scales(name: str, scales: int | ArrayLike, eps: float, problem: LinearProblem) -> Array:
    """The given scales in falling order, or so many from the largest useful one down."""
    if not isinstance(scales, Integral):
        given = np.atleast_1d(as_real_array(name, scales))
        if given.ndim != 1 or not given.size or not ((given >= 0) & (given < math.inf)).all():
            raise ValueError(
                f"{name} must be a count, or a list of finite numbers >= 0; got {scales!r}."
            )
        return np.sort(given)[::-1]
    count = check_integer(name, scales, at_least=1)
    eps = check_number("eps", eps, positive=True, at_most=1)
    gradient = gradient_before_entry(problem)
    penalty = problem.form
    largest = penalty.largest_strength(gradient)
    if not (
        largest or (isinstance(penalty, Blockwise) and np.any(penalty.correlations(gradient)[1]))
    ):
        raise ValueError(
            f"No strength of this penalty makes all coefficients zero: list the {name}."
        )
    return (largest or 1e-15) * np.geomspace(1, eps, count)


def gradient_before_entry(problem: LinearProblem) -> Array:
    """That of the loss where the penalised coefficients are zero, and any others are fitted."""
    with problem.threads(), np.errstate(all="ignore"):
        objective = problem.objective(None, by_rows=False)
        try:
            gradient = objective.null.gradient[objective.penalised]
            largest = problem.form.largest_strength(gradient)
            below, above = problem.form.open_ends()
            if not (largest and np.any(below | above) and problem.loss.is_smooth):
                return gradient
            scale = _OVERWHELMING * largest
            if suits_loop(problem):
                fitted = objective.at(fit_open_coefficients(objective, scale))
            else:
                held = problem.in_own_units().scaled(scale)
                found = solve(held, tol=_ENTRY_TOLERANCE, max_iter=MOST_ENTRY_STEPS)
                fitted = objective.imported(found.x)
            gradient = fitted.gradient[objective.penalised]
            return (1 + _ENTRY_MARGIN) * gradient
        finally:
            objective.release()
