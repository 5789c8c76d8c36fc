"""Coordinate descent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxel.core.arrays import Array
from proxel.core.problem import Problem
from proxel.core.solver import InnerRun, InnerSolver
from proxel.problems.linear import LinearObjective, LinearPoint
from proxel.solvers.parts.coordinate_model import CoordinateModel
from proxel.solvers.parts.margin_search import search_segment
from proxel.solvers.parts.requirements import needs_coordinate_prox, needs_smooth_linear_model
from proxel.solvers.parts.second_order import floored_curvatures


@dataclass(frozen=True)
class CD(InnerSolver):
    """One sweep over the columns per pass, in random order.

    A sweep minimises the loss's second-order model, which for the squared loss is exact. A line
    search follows, so no loss is evaluated inside the sweep.
    """

    name = "cd"

    def objection(self, problem: Problem) -> str | None:
        return needs_smooth_linear_model(problem) or needs_coordinate_prox(problem)

    def begin(self, objective: LinearObjective, start: Any, rng: np.random.Generator) -> InnerRun:
        return _Run(objective, start, rng)


class _Run(InnerRun):
    def __init__(self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator):
        self.objective, self.point, self.rng = objective, start, rng
        self.kappa, self.centre = 0.0, start.x
        self.models: list[CoordinateModel] = []

    def suggest_kappa(self) -> float:
        # A tenth of a typical coordinate's curvature: a sweep then solves much of a subproblem.
        variances = self.objective.design.variances
        typical = float(np.median(variances[variances > 0])) if variances.any() else 0.0
        return (
            0.1 * self.objective.samples.loss.smoothness * typical - self.objective.strong_convexity
        )

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Any]) -> None:
        if kappa != self.kappa:
            self.models = []
        self.point, self.kappa, self.centre = warm_start(), kappa, centre

    def run_pass(self) -> LinearPoint:
        objective, point, samples = self.objective, self.point, self.objective.samples
        if not (self.models and samples.loss.is_quadratic):
            # Classes move at once, and twice its diagonal bounds a sample's Hessian.
            curvatures = min(samples.width, 2) * samples.weigh(floored_curvatures(point))
            every = np.arange(objective.design.d)
            self.models = [
                CoordinateModel(
                    objective.design,
                    objective.penalty.take(every * samples.width + k),
                    every,
                    of_class,
                    self.kappa,
                )
                for k, of_class in enumerate(curvatures.T)
            ]
            objective.passes += 1
        order = self.rng.permutation(objective.design.d)
        slopes, centre = samples.weigh(point.slopes), self.centre.reshape(objective.shape)
        tilt = objective.concave_gradient(point.x).reshape(objective.shape)
        swept = [
            model.sweep(point.coefficients[:, k], slopes[:, k], centre[:, k], tilt[:, k], order)
            for k, model in enumerate(self.models)
        ]
        objective.passes += 1
        trial = objective.at(np.stack(swept, axis=1).ravel())
        self.point, _ = search_segment(point, trial, self.kappa, self.centre)
        return self.point
