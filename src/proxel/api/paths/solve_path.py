"""Solve a linear problem under a falling penalty."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from proxel.api.paths.walk import follow_path
from proxel.arrays import Array
from proxel.checks import as_real_array, check_integer, check_number
from proxel.core.driver import Controls
from proxel.core.observers import counter
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.penalties.forms import Blockwise
from proxel.problems.linear import LinearProblem


@dataclass(frozen=True, eq=False)
class Path:
    """The solutions under several multiples of a penalty.

    Attributes:
        scales: The multiples, in falling order.
        coefficients: The solutions without their intercepts, stacked along a first axis.
        results: The `Result` of each.
    """

    scales: Array
    coefficients: Array = field(repr=False)
    results: tuple[Result, ...] = field(repr=False)

    @property
    def success(self) -> bool:
        return all(result.success for result in self.results)


def solve_path(
    problem: LinearProblem,
    scales: Any = 100,
    *,
    eps: float = 1e-3,
    solver: Solver | str = "auto",
    x0: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    verbose: bool | int = False,
    random_state: Any = None,
) -> Path:
    """Solve `problem` under multiples of its penalty, each from the solutions before.

    Every solution has its own certificate. The other options are those of `solve`; `max_time` is
    for the whole path.

    Args:
        scales: The multiples, or how many to space evenly in their logarithm.
        eps: In that case, the least over the largest, which is where all coefficients are zero.
    """
    if not isinstance(problem, LinearProblem):
        raise ValueError(f"problem must be a LinearProblem; got {problem!r}.")
    controls = Controls(
        tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, verbose=False
    )
    scales, results = choose_scales("scales", scales, eps, problem), []
    with counter("path", len(scales), bool(verbose)) as advance:
        for result in follow_path(problem, scales, solver, controls, random_state, x0):
            results.append(result)
            advance()
    return Path(
        scales, np.array([result.x[: problem.design.d] for result in results]), tuple(results)
    )


def choose_scales(name: str, scales: Any, eps: float, problem: LinearProblem) -> Array:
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
    with problem.threads(), np.errstate(all="ignore"):
        objective = problem.objective(None, by_rows=False)
        penalty, gradient = objective.penalty, objective.null.gradient[objective.penalised]
        objective.release()
    largest = penalty.largest_strength(gradient)
    if not (
        largest or (isinstance(penalty, Blockwise) and np.any(penalty.correlations(gradient)[1]))
    ):
        raise ValueError(
            f"No strength of this penalty makes all coefficients zero: list the {name}."
        )
    return (largest or 1e-15) * np.geomspace(1, eps, count)
