"""Solve a linear problem under a falling penalty."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from proxel.api.auto import choose
from proxel.api.names import resolve
from proxel.api.solve import generator
from proxel.core.arrays import Array
from proxel.core.checks import as_real_array, check_integer, check_number
from proxel.core.driver import Controls, drive
from proxel.core.observers import counter
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.problems.linear import LinearObjective, LinearPoint, LinearProblem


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
        scales, np.array([result.x[: problem._design.d] for result in results]), tuple(results)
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
    count, eps = (
        check_integer(name, scales, at_least=1),
        check_number("eps", eps, positive=True, at_most=1),
    )
    with problem.threads(), np.errstate(all="ignore"):
        objective = problem.objective(None, by_rows=False)
        penalty, gradient = objective.penalty, objective.null.gradient[objective.penalised]
        objective.release()
    if not np.any(penalty.pressure(gradient)[1]):
        raise ValueError(
            f"No strength of this penalty makes all coefficients zero: list the {name}."
        )
    return (penalty.largest_strength(gradient) or 1e-15) * np.geomspace(1, eps, count)


def follow_path(
    problem: LinearProblem,
    scales: Array,
    solver: Solver | str,
    controls: Controls,
    random_state: Any,
    x0: Any = None,
) -> Iterator[Result]:
    rng, deadline = generator(random_state), time.perf_counter() + (controls.max_time or 0.0)
    ends: list[tuple[float, LinearPoint]] = []
    by_rows = False
    for scale in map(float, scales):
        stage = problem._scaled(scale)
        chosen = choose(stage, repeats=len(scales)) if solver == "auto" else resolve(solver, stage)
        if controls.max_time is not None:
            controls = replace(controls, max_time=max(deadline - time.perf_counter(), 0.0))
        with problem.threads(), np.errstate(all="ignore"):
            if ends and chosen.by_rows == by_rows:
                objective = _continued(stage, scale, ends)
            else:  # Solvers that read rows have other coordinates.
                objective, by_rows = stage.objective(x0, by_rows=chosen.by_rows), chosen.by_rows
                objective.memory, ends = {}, _released(ends, 0)
            result, end = drive(objective, chosen, controls, rng)
        assert isinstance(end, LinearPoint)
        ends, x0 = _released([*ends, (scale, end)], 2), result.x
        yield result
    _released(ends, 0)


def _released(ends: list[tuple[float, LinearPoint]], kept: int) -> list[tuple[float, LinearPoint]]:
    while len(ends) > kept:
        ends.pop(0)[1].objective.release()
    return ends


def _continued(
    stage: LinearProblem, scale: float, ends: list[tuple[float, LinearPoint]]
) -> LinearObjective:
    """Start from the last solution or, if that is better, from where the last two point."""
    (first_scale, first), (last_scale, last) = ends[0], ends[-1]
    objective = last.objective.variant(penalty=stage._whole_form)
    objective.start = last.under(objective)
    if first_scale > last_scale > scale and not (objective.is_smooth or objective.concave):
        x = last.x + (last_scale - scale) / (first_scale - last_scale) * (last.x - first.x)
        x[objective.penalised] *= (x * last.x > 0)[objective.penalised]
        ahead = objective.at(objective.prox(x, 0.0))
        if ahead.fun < objective.start.fun:
            objective.start = ahead
    return objective
