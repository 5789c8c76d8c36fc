"""Accumulative regularisation, for convex problems."""

import math
from dataclasses import dataclass

from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import ProximalTerm, Stages, Steps


@dataclass(frozen=True, kw_only=True)
class AR(AccumulativeSolver):
    """Lan, Ouyang and Zhang's AR: `O(sqrt(L D / tol))` gradients on a convex problem.

    Args:
        variant: `"practical"`, or `"printed"` for the paper's own schedules.
        L: The Lipschitz constant of the gradient. Without it, backtracking (Algorithm 4.2).
        D: A bound on the distance from the start to a solution. Without it, guess and check
            (Algorithm 4.3). With both, Algorithm 2.1, or 3.1 if there is a penalty.
    """

    D: float | None = None
    name = "ar"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("D", self.D)

    needs = Capability.GRADIENT, Capability.CONVEXITY

    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        if self.D and stages.is_known:
            extra = 0 if stages.objective.is_smooth else 1  # (10) and (27)
            count = 1 + extra + max(math.ceil(math.log(stages.smoothness * self.D / target, 4)), 0)
            sigma = target / self.D / 4 ** (1 + extra)
            return (
                yield from stages.accumulate(start, sigma, ProximalTerm(0.0, start.x), count=count)
            )
        distance = self.D or 4 * stages.residual(start) / (2 * math.sqrt(2) * stages.smoothness)
        while True:
            point = yield from stages.accumulate(
                start, target / (5 * distance), ProximalTerm(0.0, start.x)
            )
            if stages.residual(point) <= target:
                return point
            if stages.is_practical and point.fun < start.fun:
                start = point
            distance *= 4
