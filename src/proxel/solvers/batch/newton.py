"""A proximal quasi-Newton method for linear models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.arrays import noise
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.problems.linear import LinearObjective, LinearPoint, LinearProblem
from proxel.solvers.parts.gram_model import Cholesky
from proxel.solvers.parts.hessian_sample import HessianSampler
from proxel.solvers.parts.margin_search import search_segment
from proxel.solvers.parts.newton_models import Factorised, WithL1
from proxel.solvers.parts.requirements import needs_smooth_linear_model

_MOST_COEFFICIENTS = 10_000


@dataclass(frozen=True)
class Newton(Solver):
    """Minimises a second-order model of the loss plus the penalty, then searches along the step.

    The model's Hessian is exact where that is cheap. Otherwise it comes from a sample of the
    rows, is corrected by BFGS updates, and is renewed when the samples' curvatures have moved.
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
        sampler = HessianSampler(objective, rng)
        point, idle = start, 0
        while idle < 5:
            hessian, falls = sampler.hessian(point), []
            model = (
                Factorised(Cholesky(hessian).solve)
                if objective.is_smooth
                else WithL1(hessian, sampler.is_exact)
            )
            while idle < 5:
                trial = objective.at(model.minimiser(point))
                trial.gradient  # noqa: B018  (it comes with the value, and most steps are taken)
                previous = point
                point, share = search_segment(point, trial, 0.0, trial.x)
                point.gradient  # noqa: B018  (the driver estimates the error from it)
                yield point
                falls.append(previous.fun - point.fun)
                idle = idle + 1 if falls[-1] <= noise(point.fun) else 0
                is_slow = share < 0.1 or (len(falls) > 4 and falls[-1] >= 0.1 * falls[-5])
                if is_slow and not sampler.is_exact:
                    sampler.refine()
                    idle = 0
                    break
                if sampler.is_stale(point):
                    break
                model.learn(previous, point)
