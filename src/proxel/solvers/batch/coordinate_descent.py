"""Coordinate descent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Point
from proxel.core.solver import InnerRun, InnerSolver
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import HasColumns
from proxel.solvers.line_search.margins import search_segment
from proxel.solvers.newton.floors import floored_curvatures
from proxel.solvers.structures.coordinate_model import CoordinateModel


@dataclass(frozen=True)
class CD(InnerSolver):
    """Coordinate descent, for a linear model with a smooth loss and a separable penalty.

    A pass is one sweep over the columns, in random order. It minimises the loss's second-order
    model, which for the squared loss is exact, and a line search follows. It runs alone or under an
    accelerator.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"cd"``.

    References
    ----------
    .. [1] P. Tseng and S. Yun, "A coordinate gradient descent method for nonsmooth separable
       minimization", 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L1(0.05))
    >>> result = solve(problem, solvers.CD())
    >>> result.success
    True
    """

    name = "cd"
    needs = (
        Capability.MARGINS,
        Capability.GRADIENT,
        Capability.PER_ROW,
        Capability.SEPARABLE,
        Capability.COLUMNS,
    )

    def begin(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> InnerRun:
        return _Run(objective, start, rng)


class _Run(InnerRun):
    tuning_interval = 6  # To tune `kappa` costs a gradient and a new model.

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

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        if kappa != self.kappa:
            self.models = []
        self.point, self.kappa, self.centre = offered(warm_start(), LinearPoint), kappa, centre

    def run_pass(self) -> LinearPoint:
        objective, point, samples = self.objective, self.point, self.objective.samples
        if not (self.models and samples.loss.is_quadratic):
            # Classes move at once, and twice its diagonal bounds a sample's Hessian.
            curvatures = min(samples.width, 2) * samples.weigh(floored_curvatures(point))
            every = np.arange(objective.design.d)
            self.models = [
                CoordinateModel(
                    offered(objective.design, HasColumns),
                    objective.blocks.take(every * samples.width + k),
                    every,
                    of_class,
                    self.kappa,
                )
                for k, of_class in enumerate(curvatures.T)
            ]
            objective.passes += 1
        order = self.rng.permutation(objective.design.d)
        slopes, centre = samples.weigh(point.slopes), self.centre.reshape(objective.shape)
        concave_slope = objective.concave_gradient(point.x).reshape(objective.shape)
        swept = [
            model.sweep(
                point.coefficients[:, k], slopes[:, k], centre[:, k], concave_slope[:, k], order
            )
            for k, model in enumerate(self.models)
        ]
        objective.passes += 1
        trial = objective.at(np.stack(swept, axis=1).ravel())
        self.point, _ = search_segment(point, trial, self.kappa, self.centre)
        return self.point
