"""The form of SDCA that `auto` runs on one output under an l2 penalty."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.capabilities import Capability
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.losses import Hinge, Logistic, Squared, SquaredHinge
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.problems.linear import LinearProblem
from proxel.solvers.incremental.support import exact_cost, solve_near_margin
from proxel.solvers.incremental.sweeps import Sweeps

_WORK_PER_POINT = 1e8  # The driver keeps its budgets only at points.
_LEAST_WORK = 2e5  # Less than this is outweighed by the Python around it.
_EXACT_STEPS = 8  # In a row. If they do not suffice, the sweeps had not come near enough.


@dataclass(frozen=True)
class ShrinkingSDCA(Solver):
    """Sweeps until the gaps of the rows promise a certificate, and gives up after `passes`.

    An iteration is thus many sweeps, between which the objective is not evaluated.
    """

    passes: float
    name = "sdca"
    by_rows = True
    needs = (
        Capability.MARGINS,
        Capability.CONVEXITY,
        Capability.ROWS,
        Capability.GRAM,
        Capability.RIDGE,
    )

    def objection(self, problem: Problem) -> str | None:
        is_suited = (
            isinstance(problem, LinearProblem)
            and type(problem.samples.loss) in (Hinge, SquaredHinge, Logistic, Squared)
            and problem.form.ridge > 0
        )
        unsuited = "it needs an l2 term, and one output whose loss has a simple conjugate"
        return problem.lacks(*self.needs) or (None if is_suited else unsuited)

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        sweeps, most_passes = Sweeps(start, rng), objective.passes + self.passes
        is_hinge = not objective.samples.loss.is_smooth
        if is_hinge and sweeps.pass_work > _LEAST_WORK / 2:
            yield from _approach(sweeps, start)
        # A row's gap is taken before its step, which on a smooth loss removes much of it.
        trust, exact_work = 1.0 if is_hinge else 2.0, 0.0
        while objective.passes < most_passes:
            sweeps.restore_rows()
            sweeps.sweep()
            goal = trust * objective.tolerance * abs(sweeps.dual_value())
            work = max(sweeps.work, _LEAST_WORK) if is_hinge else _WORK_PER_POINT
            sweeps.sweep_until(
                max(0.1 * sweeps.gap, goal), min(work, _WORK_PER_POINT - sweeps.unreported_work)
            )
            # The exact solve may cost as much as the sweeps have.
            if is_hinge and exact_work + exact_cost(sweeps) < max(sweeps.work, _LEAST_WORK):
                exact_work = 2 * max(sweeps.work, _LEAST_WORK)
                yield from _finish(sweeps)
            elif sweeps.gap <= goal:
                trust *= 0.7
                yield _certified(sweeps.point())
            elif sweeps.unreported_work >= _WORK_PER_POINT:
                yield sweeps.point()
        yield sweeps.point()


def _certified(point: LinearPoint) -> LinearPoint:
    """The driver then knows its error, and does not wait for a later point."""
    point.objective.certify(point)
    return point


def _approach(sweeps: Sweeps, start: LinearPoint) -> Iterator[LinearPoint]:
    """Proximal point steps of falling weight. Under a weak penalty, duals creep to their bounds."""
    kappa, centre = sweeps.matching_curvature(), start.x[:-1]
    least = max(4 * sweeps.objective.strong_convexity, 1e-6 * kappa)
    while kappa > least:
        sweeps.move(kappa, centre)
        sweeps.sweep()
        kappa, centre = kappa / 1.4, sweeps.w
        if sweeps.unreported_work >= _WORK_PER_POINT:
            yield sweeps.point()
    sweeps.move(0.0, centre)


def _finish(sweeps: Sweeps) -> Iterator[LinearPoint]:
    """Exact solves, each on the rows that the last one has left nearest to the margin."""
    point = sweeps.point()
    for _ in range(_EXACT_STEPS):
        tolerance = max(0.1 * sweeps.objective.tolerance * sweeps.dual_value(), 1e-14)
        solve_near_margin(sweeps, point.margins[:, 0], tolerance)
        yield (point := _certified(sweeps.point()))
        if exact_cost(sweeps) > 4 * sweeps.work:
            return
