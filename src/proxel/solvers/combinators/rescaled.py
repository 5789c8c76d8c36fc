"""A solver in coordinates in which a linear model's curvatures are alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.core.problem import Point, Problem
from proxel.core.solver import Solver
from proxel.margins.objective import LinearObjective
from proxel.penalties.base import Structured, Variable
from proxel.penalties.forms import Separable
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.linear import LinearProblem


@dataclass(frozen=True)
class Rescaled(Solver):
    """For a penalty on single coordinates, where `solver` has no use for a preconditioner."""

    solver: Solver

    @property
    def name(self) -> str:
        return self.solver.name

    def objection(self, problem: Problem) -> str | None:
        if not isinstance(offered(problem, LinearProblem).form, Separable):
            return "it rescales only elastic nets and bounds"
        return self.solver.objection(problem)

    def iterate(
        self, objective: LinearObjective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        view = _View(objective, start)
        try:
            steps = cast("Iterator[CompositePoint]", self.solver.iterate(view, view.start, rng))
            yield from (step.byproduct for step in steps if step.is_finite)
        finally:
            view.release()


@dataclass(frozen=True)
class _Given(Structured):
    form: Separable

    def form_for(self, variable: Variable) -> Separable:
        return self.form


class _View(CompositeObjective):
    """`x = units * u`. The units are powers of two, so bounds stay exact."""

    def __init__(self, objective: LinearObjective, start: Point) -> None:
        squares = objective.preconditioner(start)(np.ones(len(start.x)))
        self._objective, self._first = objective, start
        self._units = units = 2 ** np.round(np.log2(np.where(squares > 0, squares, 1.0)) / 2)
        l1, l2, lower, upper = cast("Separable", objective.separable).columns
        penalty = _Given(Separable(l1 * units, l2 * units**2, lower / units, upper / units))
        layout = Layout(start.x / units)
        super().__init__(BlockPenalty(penalty, None, layout), layout, layout.start)

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        x = self._units * point.x
        point.byproduct = self._first if np.array_equal(x, self._first.x) else self._objective.at(x)
        gradient = self._units * point.byproduct.gradient
        return point.byproduct.value, gradient
