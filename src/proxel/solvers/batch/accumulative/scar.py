"""Restarted accumulative regularisation, for strongly convex problems."""

from dataclasses import dataclass

from proxel.arrays import Array
from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.solvers.batch.accumulative.ar import ar
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Stages, Steps
from proxel.tolerances import TINY


def scar(stages: Stages, y: Point, epsilon: float, mu: float) -> Steps[Point]:
    """Algorithm 5.1."""
    residual, no_term = stages.residual(y), ProximalTerm(0.0, y.x)

    def has_halved(x: Array, after: float) -> bool:
        return after <= residual / 2

    while residual > epsilon:
        trial = yield from ar(stages, y, mu / 10, no_term, has_halved)
        after = stages.residual(trial)
        if not (is_accepted := has_halved(trial.x, after)):
            mu /= 4
        if is_accepted or (stages.keeps_rejected and after < residual):
            y, residual, stages.shown = trial, after, trial
        if mu < TINY:
            raise Stalled
    return y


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
        return scar(stages, start, target, self.mu or stages.smoothness)
