"""Stronger penalties first, for models that can nearly fit every row."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from proxel.core.problem import Point, Problem
from proxel.core.solver import Solver
from proxel.margins.objective import LinearObjective, LinearPoint

_STEPS_PER_STAGE = 12


@dataclass(frozen=True)
class Continuation(Solver):
    """Runs `solver` briefly on penalties that fall tenfold each time, and then on the real one.

    Under a weak penalty, Newton steps from zero overshoot to where few rows have any curvature
    and far too many coefficients are nonzero. Along the path neither happens. A nonconvex penalty
    is halved at each step instead, which leads to better local minima.
    """

    solver: Solver

    @property
    def name(self) -> str:
        return self.solver.name

    def objection(self, problem: Problem) -> str | None:
        return self.solver.objection(problem)

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[Point]:
        point = start
        for factor in _factors(objective) if start is objective.null else []:
            stage = objective.variant(penalty=objective.whole_penalty.scaled(factor))
            steps = cast(Iterator[LinearPoint], self.solver.iterate(stage, point.under(stage), rng))
            for step in itertools.islice(steps, 1 if objective.concave else _STEPS_PER_STAGE):
                objective.take_counts(stage)
                yield (point := step.under(objective))
                if (stage.estimate_error(step) or 0.0) < 0.1:
                    break
            stage.release()
        yield from self.solver.iterate(objective, point, rng)


def _factors(objective: LinearObjective) -> Iterator[float]:
    penalty, design = objective.penalty, objective.design
    largest = penalty.largest_strength(objective.null.gradient[objective.penalised])
    if objective.concave:
        return _falling(min(largest, 1e6) / 2, 2, 1.2)
    factor = 0.03 * largest
    if not factor and np.any(penalty.l2) and not objective.samples.loss.is_quadratic:
        factor = 1e-3 * design.variances.sum() / (design.n * np.mean(penalty.l2))
    is_worthwhile = factor > 300
    return _falling(min(factor, 1e16) if is_worthwhile else 0, 10, 10)


def _falling(factor: float, ratio: float, least: float) -> Iterator[float]:
    while factor > least:
        yield factor
        factor /= ratio
