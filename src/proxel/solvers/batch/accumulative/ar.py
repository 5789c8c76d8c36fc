"""Accumulative regularisation, for convex problems."""

import itertools
import math
from dataclasses import dataclass

from proxel.checks import check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.base import AccumulativeSolver
from proxel.solvers.batch.accumulative.stages import Exit, ProximalTerm, Stages, Steps


def ar(
    stages: Stages, x: Point, sigma: float, base: ProximalTerm, done: Exit | None = None, S: int = 0
) -> Steps[Point]:
    """Algorithm 4.2 on `f + h + base` or, with `S` subproblems, Algorithm 2.1.

    `done` says what the caller needs, for a subroutine that can leave early.
    """
    term, sigma_before = base, 0.0
    for s in itertools.count(1):
        term = term.plus(sigma - sigma_before, x.x)  # (2)
        x, is_done = yield from stages.subroutine(x, sigma, term, base, done)
        if is_done or (s == S if S else sigma >= stages.backtracking(x, term) + base.weight):
            break
        sigma_before, sigma = sigma, 4 * sigma
    return x


def guess_and_check(stages: Stages, x0: Point, epsilon: float, D: float) -> Steps[Point]:
    """Algorithm 4.3, from the guess `D` of the distance to a solution."""
    while True:
        x = yield from ar(stages, x0, epsilon / (5 * D), ProximalTerm(0.0, x0.x))
        if stages.residual(x) <= epsilon:
            return x
        if stages.keeps_rejected and x.fun < x0.fun:
            x0 = x
        D *= 4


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
            S = 1 + extra + max(math.ceil(math.log(stages.smoothness * self.D / target, 4)), 0)
            sigma = target / self.D / 4 ** (1 + extra)
            return ar(stages, start, sigma, ProximalTerm(0.0, start.x), S=S)
        D = self.D or 4 * stages.residual(start) / (2 * math.sqrt(2) * stages.smoothness)
        return guess_and_check(stages, start, target, D)
