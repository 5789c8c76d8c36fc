"""Proximal point steps solved by SCAR, for problems that may be nonconvex."""

from dataclasses import dataclass

from proxel.arrays import Array, norm
from proxel.checks import check_optional_constant
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Stages, Steps
from proxel.tolerances import HUGE, TINY


@dataclass(frozen=True, kw_only=True)
class NASCAR(AccumulativeSolver):
    """Algorithms 7.1 to 7.3 of Lan, Ouyang and Zhang: `O(sqrt(L l) / tol^2)` gradients.

    Args:
        variant: `"practical"`, or `"printed"` for the paper's own schedules.
        L: The Lipschitz constant of the gradient. Without it, backtracking.
        lower_curvature: The paper's `l`, for which `f + l/2 |x|^2` is convex. If it is given and
            right, this is Algorithm 6.1; if it is too small, Algorithm 7.2 raises it.
    """

    lower_curvature: float | None = None
    name = "nascar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("lower_curvature", self.lower_curvature)

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        point, lower = start, self.lower_curvature or stages.smoothness
        is_starting = self.lower_curvature is None
        while TINY < lower < HUGE:
            trial, is_solved = yield from _proximal_point(stages, point, lower, target)
            residual = stages.residual(trial)
            if residual <= target:
                return trial
            fall = point.fun - trial.fun + stages.objective.value_noise(point)
            is_convex = is_solved and residual * residual <= 10 * lower * fall  # Lemma 6.1
            if stages.is_practical:
                is_kept = is_convex or trial.fun < point.fun
            else:
                is_kept = is_convex and not is_starting
            if is_kept:
                point = stages.shown = trial
            if is_starting:  # Algorithm 7.3 lowers the guess until it is shown to be too low.
                is_starting = is_convex
                lower /= 4 if is_convex else 1
            elif not is_convex:
                lower *= 4
        raise Stalled


def _proximal_point(
    stages: Stages, centre: Point, lower: float, target: float
) -> Steps[tuple[Point, bool]]:
    """SCAR-PM on `f + h + lower |x - centre|^2`. False says that it is not convex enough."""
    term = ProximalTerm(2 * lower, centre.x)

    def is_enough(x: Array, residual: float) -> bool:
        return stages.is_practical and residual <= 2 / 3 * lower * norm(x - centre.x)

    point = centre
    while True:
        point, residual, halved = yield from stages.halve(
            point, lower, term, lambda x, size: is_enough(x, 1.25 * size)
        )
        if residual <= target / 4 or is_enough(point.x, residual):
            return point, True
        if not halved:
            return point, False
