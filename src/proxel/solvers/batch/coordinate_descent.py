"""Coordinate descent, on single coefficients or on groups."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Point
from proxel.core.solver import InnerRun, InnerSolver
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import HasColumns, HasGram
from proxel.penalties.forms import Grouped
from proxel.solvers.line_search.margins import search_segment
from proxel.solvers.newton.floors import floored_curvatures
from proxel.solvers.structures.coordinate_model import CoordinateModel
from proxel.solvers.structures.expansion import hessian_from_data
from proxel.solvers.structures.grouped_model import GroupedModel


@dataclass(frozen=True)
class CD(InnerSolver):
    """Coordinate descent, for a linear model with a smooth loss and a separable or group penalty.

    A pass is one sweep over the columns, in random order. It minimises the loss's second-order
    model, which for the squared loss is exact, and a line search follows. Under a group penalty it
    is block coordinate descent, with one proximal step for each group in turn. It runs alone or
    under an accelerator.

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
    is_built_in = True
    needs = (
        Capability.MARGINS,
        Capability.GRADIENT,
        Capability.PER_ROW,
        Capability.BLOCKS,
        Capability.COLUMNS,
    )

    def begin(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> InnerRun:
        is_separable = Capability.SEPARABLE in objective.penalty.offers
        return (_ByColumns if is_separable else _ByGroups)(start, rng)


class _Run(InnerRun):
    tuning_interval = 6  # To tune `kappa` costs a gradient and a new model.

    def __init__(self, start: LinearPoint, rng: np.random.Generator) -> None:
        self.objective = start.objective
        self.point = start
        self.rng = rng
        self.kappa = 0.0
        self.centre = start.x

    def suggest_kappa(self) -> float:
        # A tenth of a typical coordinate's curvature: a sweep then solves much of a subproblem.
        variances = self.objective.design.variances
        typical = float(np.median(variances[variances > 0])) if variances.any() else 0.0
        return (
            0.1 * self.objective.samples.loss.smoothness * typical - self.objective.strong_convexity
        )

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.point = offered(warm_start(), LinearPoint)
        self.kappa = kappa
        self.centre = centre

    @abstractmethod
    def sweep(self) -> Array:
        """Where one sweep over a quadratic model at `point` leads."""

    def run_pass(self) -> LinearPoint:
        trial = self.objective.at(self.sweep())
        self.objective.passes += 1
        self.point, _ = search_segment(self.point, trial, self.kappa, self.centre)
        return self.point


class _ByColumns(_Run):
    models: list[CoordinateModel]
    models_kappa: float | None = None

    def sweep(self) -> Array:
        objective = self.objective
        point = self.point
        samples = self.objective.samples
        if not (self.models_kappa == self.kappa and samples.loss.is_quadratic):
            self.models_kappa = self.kappa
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
        return np.stack(swept, axis=1).ravel()


class _ByGroups(_Run):
    """A group's step is one over a bound on its curvature, which takes a product for each member.

    The curvatures soon settle, so the model is built again only after 1, 2, 4, ... sweeps.
    """

    sweeps = 0

    def _build_model(self) -> None:
        objective = self.objective
        samples = objective.samples
        # The outputs share a bound. Twice its diagonal bounds the Hessian of a sample's classes.
        bounds = floored_curvatures(self.point).max(axis=1) * min(samples.width, 2)
        design = offered(objective.design, HasGram)
        self.eliminated = hessian_from_data(design, samples.weights * bounds, samples.width, False)
        penalty = offered(objective.penalty, Grouped)
        self.model = GroupedModel(self.eliminated.hessian, penalty)
        objective.passes += len(penalty.labels) / len(penalty.strengths) / samples.width

    def sweep(self) -> Array:
        objective = self.objective
        is_due = self.sweeps.bit_count() == 1 and not objective.samples.loss.is_quadratic
        if is_due or not self.sweeps:
            self._build_model()
        self.sweeps += 1
        _, coupling, inverse = self.eliminated
        x = self.point.coefficients
        gradient = self.point.gradient + self.kappa * (self.point.x - self.centre)
        gradient = gradient.reshape(objective.shape)
        # The intercept follows the other coefficients, so that a group's step need not centre it.
        slopes = gradient[:-1] - coupling @ gradient[-1:] - self.kappa * x[:-1]
        w = self.model.swept(x[:-1].ravel(), slopes.ravel(), self.kappa).reshape(slopes.shape)
        own_step = inverse / (1 + self.kappa * inverse) @ gradient[-1:]
        return np.append(w, x[-1:] - own_step - coupling.T @ (w - x[:-1]))
