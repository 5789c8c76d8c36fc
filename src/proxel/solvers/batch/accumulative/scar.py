"""Restarted accumulative regularisation, for strongly convex problems."""

from dataclasses import dataclass

from proxel.arrays import Array
from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Stages, Steps
from proxel.tolerances import TINY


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

    needs = Capability.SUM, Capability.GRADIENT, Capability.CONVEXITY

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        point, residual = start, stages.residual(start)
        modulus, nothing = self.mu or stages.smoothness, ProximalTerm(0.0, start.x)

        def has_halved(x: Array, size: float) -> bool:
            return size <= 0.4 * residual  # With room, since `size` only estimates the residual.

        while residual > target:
            trial, after, halved = yield from stages.halve(point, modulus, nothing, has_halved)
            if not halved:
                modulus /= 4
            if halved or (stages.is_practical and after < residual):
                point, residual, stages.shown = trial, after, trial
            if modulus < TINY:
                raise Stalled
        return point
