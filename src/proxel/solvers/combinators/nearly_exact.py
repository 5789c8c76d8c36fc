"""A way to the optimum, and to its proof, when the penalty is too weak to compete with rounding.

As the penalty vanishes on data that can be fitted exactly, the solution tends to the exact fit of
least penalty, and the dual variables shrink in proportion. A far stronger penalty therefore has
nearly the same solution, with residuals that stand clear of rounding. Its dual variables, scaled
down, bound the real problem: `loss + h / t >= (loss + h) / t` for `t >= 1`.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from proxel.core.problem import Problem
from proxel.core.solver import Solver, Stalled
from proxel.margins.objective import LinearObjective, LinearPoint

_NEARLY = 1e-6  # The share of the null model's objective below which a fit is nearly exact.
_GRACE = 8  # Iterations that the solver gets to finish such a fit by itself.
_PATIENCE = 150  # Iterations after which any fit is suspected of being one.
_RATIO = 10
_STEPS_PER_STAGE = 100
# A gap that falls more slowly than this would need hundreds of steps for each digit.
_STEPS_PER_CHECK = 100
_SLOWEST_FALL = 0.3


@dataclass(frozen=True)
class NearlyExact(Solver):
    """Runs `solver`. If the fit proves nearly exact, it starts again from a strong penalty."""

    solver: Solver

    @property
    def name(self) -> str:
        return self.solver.name

    @property
    def by_rows(self) -> bool:
        return self.solver.by_rows

    @property
    def patience(self) -> int:
        return 5 * _STEPS_PER_STAGE

    def objection(self, problem: Problem) -> str | None:
        return self.solver.objection(problem)

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        steps = self._steps(objective, start, rng)
        waited = 0
        point = start
        for count, point in enumerate(steps):
            yield point
            waited += point.fun < _NEARLY * objective.null.value
            if waited > _GRACE or (count == _PATIENCE and _first_factor(objective) > 1e10):
                break
        if waited and objective.samples.loss.needs_labels:
            yield from self._closed(point, rng)
        if _first_factor(objective) > _RATIO:
            yield from self._along_path(objective, rng)
        yield from _while_gaining(steps) if waited else steps

    def _steps(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        with contextlib.suppress(Stalled):
            yield from cast(Iterator[LinearPoint], self.solver.iterate(objective, start, rng))

    def _along_path(
        self, objective: LinearObjective, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        point = objective.null
        factor = _first_factor(objective)
        failures = 0
        while factor > _RATIO and failures < 2:
            stage = objective.variant(penalty=objective.whole_penalty.scaled(factor))
            stage.tolerance, reached = objective.tolerance / 4, point.under(stage)
            for step in itertools.islice(self._steps(stage, reached, rng), _STEPS_PER_STAGE):
                error = stage.certify(step).error
                reached = step if step.fun <= reached.fun else reached
                objective.take_counts(stage)
                yield step.under(objective)
                if error <= (stage.tolerance if step.value < 1e-3 * step.fun else 0.01):
                    break
            else:
                stage.polish(reached)
                failures += stage.certify(reached).error > 0.01
            point, duals = reached.under(objective), stage.certifier.duals
            is_close = reached.value < objective.tolerance * reached.fun
            stage.release()
            if duals is not None:
                point.duals = duals / factor
                objective.certify(point)
            if is_close:
                yield from self._closed(point, rng)
            factor /= _RATIO
        yield from _while_gaining(self._steps(objective, point, rng))

    def _closed(self, point: LinearPoint, rng: np.random.Generator) -> Iterator[LinearPoint]:
        """Points near `point` that are rid of its small loss."""
        objective = point.objective
        if objective.samples.loss.needs_labels:  # A slightly larger model clears every margin.
            free, factors = point.x.copy(), 1 + np.geomspace(1e-13, 1e-5, 9)
            free[objective.penalised] *= np.logical_or(*objective.penalty.open_ends())
            larger = [objective.at(each * x) for x in (point.x, free) for each in [*factors, 2]]
            steps: Iterator[LinearPoint] = iter([min(larger, key=lambda each: each.fun)])
        else:
            steps = itertools.islice(self._steps(objective, point, rng), 4)
        for step in steps:
            objective.certify(step)
            yield step


def _while_gaining(steps: Iterator[LinearPoint]) -> Iterator[LinearPoint]:
    """Where rounding spoils its steps, a solver can crawl for ever without coming to a stop."""
    gap = np.inf
    for count, point in enumerate(steps):
        yield point
        if count % _STEPS_PER_CHECK == 0:
            before, gap = gap, point.objective.certify(point).gap or 0.0
            if gap > _SLOWEST_FALL * before:
                return


def _first_factor(objective: LinearObjective) -> float:
    """A multiple of the penalty that competes with the loss."""
    penalty = objective.penalty
    factor = 0.1 * penalty.largest_strength(objective.null.gradient[objective.penalised])
    if np.any(penalty.l2):
        of_l2 = 0.1 * float(objective.design.variances.sum() / np.mean(penalty.l2))
        factor = min(factor or of_l2, of_l2)
    return min(factor, 1e100)
