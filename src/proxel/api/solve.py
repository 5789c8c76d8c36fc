"""Run a solver on a problem."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from proxel.api.names import resolve
from proxel.core.driver import Controls, drive
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.core.solver import Solver


def solve(
    problem: Problem,
    solver: Solver | str = "auto",
    *,
    x0: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    verbose: bool | int = False,
    random_state: Any = None,
) -> Result:
    """Minimise `problem` until a certificate meets `tol`.

    Args:
        problem: For example a `LinearProblem`.
        solver: A name such as `"qning-miso"`, or an object from `proxel.solvers`.
        x0: A start, shaped like `Result.x`. A linear model ignores one that is worse than
            having no coefficients.
        tol: The bound on `gap / fun` or, without a penalty, on the scaled residual.
        max_iter: The most iterations. None allows more than an ordinary problem needs.
        max_time: The most seconds, checked after each iteration.
        callback: Called after each iteration with a copy of `x` or, if its one parameter is named
            `intermediate_result`, with an object that has `x` and the fields of a history record.
            It stops the solve by returning True or raising `StopIteration`.
        verbose: Whether to show a progress bar on standard error.
        random_state: A seed or a NumPy generator. None is a fixed seed, so that runs repeat.

    Raises:
        ValueError: If an argument is invalid, or the solver cannot handle the problem.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a problem such as LinearProblem; got {problem!r}.")
    controls = Controls(
        tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=verbose
    )
    return run(problem, solver, x0, controls, random_state)


def run(
    problem: Problem, solver: Solver | str, x0: Any, controls: Controls, random_state: Any
) -> Result:
    chosen, rng = resolve(solver, problem), generator(random_state)
    # Overflow in a trial step is routine; what matters shows in the certificate.
    with problem.threads(), np.errstate(all="ignore"):
        objective = chosen.prepare(problem, x0)
        try:
            return drive(objective, chosen, controls, rng)[0]
        finally:
            objective.release()


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None or (isinstance(random_state, Integral) and int(random_state) >= 0):
        return np.random.default_rng(int(random_state or 0))
    raise ValueError(
        f"random_state must be None, an integer >= 0 or a NumPy generator; got {random_state!r}."
    )
