"""Run a solver on a problem."""

from collections.abc import Callable

import numpy as np

from proxel.api.names import resolve
from proxel.arrays import Seed
from proxel.checks import check_seed
from proxel.core.capabilities import Capability, offered
from proxel.core.driver import Controls, drive
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.runtime.seeds import generator


@documented(SOLVE_OPTIONS)
def solve(
    problem: Problem,
    solver: Solver | str = "auto",
    *,
    x0: object = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., object] | None = None,
    verbose: bool | int = False,
    random_state: Seed = None,
) -> Result:
    """Minimise a problem until a certificate meets `tol`.

    A solve that ends early does not raise an error, so check ``result.success``.

    Parameters
    ----------
    problem : LinearProblem or FiniteSum
        What to minimise.
    x0 : array-like or a nest of arrays, optional
        A start, shaped like ``Result.x``. A linear model ignores a start that is worse than having
        no coefficients.

    Returns
    -------
    Result
        The solution, its certificate, and the work that it took.

    Raises
    ------
    ValueError
        If an argument is invalid, or the solver cannot handle the problem.

    See Also
    --------
    minimize : Minimise a Python function.
    solve_path : Solve under many strengths of the penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve
    >>> problem = LinearProblem(np.eye(2), [3.0, 0.5], losses.Squared(), penalties.L1(0.5))
    >>> result = solve(problem)
    >>> result.x.round(2).tolist()
    [2.0, 0.0]
    >>> bool(result.success and result.gap <= 1e-6 * result.fun)
    True
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a problem such as LinearProblem; got {problem!r}.")
    controls = Controls(
        tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=verbose
    )
    return run(problem, solver, x0, controls, random_state)


def run(
    problem: Problem, solver: Solver | str, x0: object, controls: Controls, random_state: Seed
) -> Result:
    check_seed(random_state)
    if Capability.MARGINS in problem.offers:  # A fit of a linear model is a path of one.
        from proxel.api.walk import follow_path  # A function need not import all that.
        from proxel.problems.linear import LinearProblem

        linear = offered(problem, LinearProblem)
        with problem.threads():  # Taking them once is cheaper than at each turn of the walk.
            (found,) = follow_path(linear, np.ones(1), solver, controls, random_state, x0)
        return found.result(0)
    # Overflow in a trial step is routine; what matters shows in the certificate.
    with problem.threads(), np.errstate(all="ignore"):
        chosen = resolve(solver, problem)
        assert chosen.solver
        objective = chosen.solver.prepare(problem, x0)
        try:
            result = drive(objective, chosen.solver, controls, generator(random_state))[0]
        finally:
            objective.release()
    if solver == "auto":
        result.details["plan"] = str(chosen)
    return result
