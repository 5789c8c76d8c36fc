"""The proximal Newton method, for linear models with few coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.arrays import Array, noise
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.problems.linear import LinearObjective, LinearPoint, LinearProblem
from proxel.problems.linear.hessian import dense_hessian
from proxel.solvers.parts.gram_model import Cholesky, minimise_with_l1
from proxel.solvers.parts.margin_search import search_segment
from proxel.solvers.parts.requirements import needs_smooth_linear_model

_MOST_COEFFICIENTS = 10_000


@dataclass(frozen=True)
class Newton(Solver):
    """Minimises the loss's second-order model plus the penalty, then searches along the step.

    The scales of the columns and their correlations do not slow it down.
    """

    name = "newton"

    def objection(self, problem: Problem) -> str | None:
        if isinstance(problem, LinearProblem) and np.prod(problem.shape) > _MOST_COEFFICIENTS:
            return f"its dense Hessian is limited to {_MOST_COEFFICIENTS} coefficients"
        return needs_smooth_linear_model(problem)

    def iterate(
        self, objective: LinearObjective, start: Any, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        point, hessian, idle = start, None, 0
        while idle < 5:
            if hessian is None or not objective.samples.loss.is_quadratic:
                hessian = _model_hessian(point)
            gradient = point.gradient.copy()
            part = objective.penalised
            gradient[part] += objective.penalty.l2 * point.x[part]
            if objective.is_smooth:
                x = point.x - Cholesky(hessian).solve(gradient)
            else:
                x = minimise_with_l1(
                    hessian, gradient, point.x, objective.penalty, part.stop, 1e-10
                )
            previous = point
            point, _ = search_segment(point, objective.at(x), 0.0, x)
            idle = idle + 1 if previous.fun - point.fun <= noise(point.fun) else 0
            point.gradient  # noqa: B018
            yield point


def _model_hessian(point: LinearPoint) -> Array:
    objective = point.objective
    design, hessian = objective.design, dense_hessian(point)
    variances = np.repeat(np.append(design.variances, design.constant**2), objective.shape[1])
    extra = 1e-12 * min(point.fun, 1.0) * variances * (not objective.samples.loss.is_quadratic) + (
        variances == 0
    )
    extra[objective.penalised] += objective.penalty.l2
    hessian.flat[:: len(hessian) + 1] += extra
    return hessian
