"""The solvers `newton` and `working-set`: the Newton loop with two choices of model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import HasGram
from proxel.problems.linear import LinearProblem
from proxel.solvers.newton.hessians import Hessians, cheapest
from proxel.solvers.newton.models import AllRows, CurvatureSource, OnAllColumns, OnWorkingSet
from proxel.solvers.newton.multipliers import by_multipliers
from proxel.solvers.newton.on_points import descend, search_margins


class NewtonParts:
    """What Newton's method needs of the rows. An objective on Dask overrides this."""

    def hessian_source(self, start: LinearPoint, rng: np.random.Generator) -> Hessians:
        objective = start.objective
        design = offered(objective.design, HasGram)
        _, kind = cheapest(design, objective.samples, objective.penalty)
        return kind(objective, rng)

    def curvature_source(self, rng: np.random.Generator) -> CurvatureSource:
        return AllRows()

    def search_line(self, origin: LinearPoint, trial: LinearPoint) -> tuple[LinearPoint, float]:
        return search_margins(origin, trial)


class _NewtonSolver(Solver, ABC):
    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        parts = objective if isinstance(objective, NewtonParts) else NewtonParts()
        if objective.samples.loss.is_smooth:
            return self._descend(start, parts, rng)
        return by_multipliers(objective, start, lambda point: self._descend(point, parts, rng))

    @abstractmethod
    def _descend(
        self, start: LinearPoint, parts: NewtonParts, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        """The steps under a smooth loss."""


@dataclass(frozen=True)
class Newton(_NewtonSolver):
    """The proximal Newton method, for linear models whose Hessian fits in memory.

    It minimises a second-order model of the loss plus the penalty, then searches along the step
    [1]_. The scales of the columns and their correlations do not slow it down.

    The model's Hessian is exact where that is cheap. Otherwise it is approximated, corrected by
    BFGS updates, and renewed when the samples' curvatures have moved. A hinge loss becomes a
    sequence of smooth ones.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"newton"``.

    References
    ----------
    .. [1] J. Lee, Y. Sun and M. Saunders, "Proximal Newton-type methods for minimizing composite
       functions", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, solvers.Newton())
    >>> result.success
    True
    """

    name = "newton"
    needs = Capability.MARGINS, Capability.CURVATURE, Capability.BLOCKS, Capability.SAMPLED_GRAM

    def objection(self, problem: Problem) -> str | None:
        if (lack := super().objection(problem)) or Capability.GRAM not in problem.offers:
            return lack
        fits = self.cost(offered(problem, LinearProblem)) < math.inf
        return None if fits else "no form of its Hessian would fit in memory"

    @staticmethod
    def cost(problem: LinearProblem) -> float:
        """The expected time, in the units of `Design.pass_cost`."""
        return cheapest(offered(problem.design, HasGram), problem.samples, problem.form)[0]

    def _descend(
        self, start: LinearPoint, parts: NewtonParts, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        hessians = parts.hessian_source(start, rng)
        return descend(hessians.enter(start), OnAllColumns(hessians), parts.search_line)


@dataclass(frozen=True)
class WorkingSet(_NewtonSolver):
    """Proximal Newton steps on a few columns, for linear models with sparse solutions.

    Each step moves the nonzero coefficients and those whose gradient is nearest to making them
    nonzero. It minimises the loss's second-order model on them: with a dense Hessian if they are
    few, and otherwise by coordinate descent with Anderson's extrapolation. The penalty must be one
    that holds coefficients at zero, such as ``L1``, ``GroupL1`` or ``SLOPE``.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"working-set"``.

    References
    ----------
    .. [1] J. Lee, Y. Sun and M. Saunders, "Proximal Newton-type methods for minimizing composite
       functions", 2014.
    .. [2] Q. Bertrand and M. Massias, "Anderson acceleration of coordinate descent", 2021.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L1(0.2))
    >>> result = solve(problem, solvers.WorkingSet())
    >>> result.success
    True
    >>> np.flatnonzero(result.x).tolist()
    [0]
    """

    name = "working-set"
    needs = (
        Capability.MARGINS,
        Capability.ZEROS,
        Capability.CURVATURE,
        Capability.RESTRICTION,
        Capability.SAMPLED_COLUMNS,
    )

    def objection(self, problem: Problem) -> str | None:
        lack = super().objection(problem)
        if not lack and problem.lacks(Capability.BLOCKS):  # Such a penalty has no dense model.
            return problem.lacks(Capability.PER_ROW)
        return lack

    def _descend(
        self, start: LinearPoint, parts: NewtonParts, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        return descend(start, OnWorkingSet(parts.curvature_source(rng), rng), parts.search_line)
