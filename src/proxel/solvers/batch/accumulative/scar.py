"""Restarted accumulative regularisation, for strongly convex problems."""

from dataclasses import dataclass

from proxel.core.arrays import Array
from proxel.core.checks import check_optional_constant
from proxel.core.problem import Point, Problem
from proxel.core.solver import Stalled
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import Pull, Stages, Steps
from proxel.solvers.parts.requirements import needs_convexity


@dataclass(frozen=True, kw_only=True)
class SCAR(AccumulativeSolver):
    """Algorithm 5.1 of Lan, Ouyang and Zhang: `O(sqrt(L / mu) log(1 / tol))` gradients.

    Args:
        variant: `"practical"`, or `"printed"` for the paper's own schedules.
        L: The Lipschitz constant of the gradient. Without it, backtracking.
        mu: The first guess of the strong convexity, which is lowered as needed.
    """

    mu: float | None = None
    name = "scar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("mu", self.mu)

    def objection(self, problem: Problem) -> str | None:
        return super().objection(problem) or needs_convexity(problem)

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        point, residual = start, stages.residual(start)
        modulus, nothing = self.mu or stages.smoothness, Pull(0.0, start.x)

        def has_halved(x: Array, size: float) -> bool:
            return size <= 0.4 * residual  # With room, since `size` only estimates the residual.

        while residual > target:
            trial, after, halved = yield from stages.halve(point, modulus, nothing, has_halved)
            if not halved:
                modulus /= 4
            if halved or (stages.is_practical and after < residual):
                point, residual, stages.shown = trial, after, trial
            if modulus < 1e-300:
                raise Stalled
        return point
