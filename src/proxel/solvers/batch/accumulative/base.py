"""What AR, SCAR and NASCAR share: their options, and the target that their schedules need."""

import sys
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from proxel.checks import check_choice, check_flag, check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import Solver
from proxel.solvers.batch.accumulative.practical import PracticalStages
from proxel.solvers.batch.accumulative.quasi_newton import QuasiNewtonStages
from proxel.solvers.batch.accumulative.stages import Stages, Steps
from proxel.solvers.batch.accumulative.stall import StallTest
from proxel.tolerances import EPS

ACCUMULATIVE_OPTIONS = """
    variant : {"practical", "printed"}, default="practical"
        ``"printed"`` runs the paper's schedules, which need far more gradients. ``"practical"`` has
        the same guarantee, but tries faster methods first and leaves subproblems early.
    L : float, optional
        The Lipschitz constant of the gradient. Without it, backtracking finds one.
"""


@dataclass(frozen=True, kw_only=True)
class AccumulativeSolver(Solver):
    variant: Literal["practical", "printed"] = "practical"
    L: float | None = None

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, ("practical", "printed"))
        check_optional_constant("L", self.L)

    @property
    def patience(self) -> int:
        return sys.maxsize  # `StallTest` decides.

    needs: ClassVar[tuple[Capability, ...]] = Capability.SUM, Capability.GRADIENT

    @property
    def _practical(self) -> type[Stages]:
        return PracticalStages

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        kind = self._practical if self.variant == "practical" else Stages
        stages = kind(start, objective.known_smoothness or self.L)
        test = StallTest(stages)
        for steps, point in enumerate(self._reach_targets(stages, start)):
            yield point
            if steps >= test.due and test.has_stalled(steps):
                yield stages.latest
                return

    def _reach_targets(self, stages: Stages, point: Point) -> Iterator[Point]:
        """The target is the tolerance itself, unless the certificate is not a gradient norm."""
        while residual := stages.residual(point):
            goal = stages.objective.residual_goal() or 1e-3 * residual
            target = max(goal, EPS * residual) if goal < residual else residual / 2
            point = stages.shown = yield from self.reach(stages, point, target)
            yield point

    @abstractmethod
    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        """Return a point whose residual is at most `target`."""


RESTARTED_OPTIONS = """
    quasi_newton : bool, default=True
        Whether `LBFGS` gets the first try at each round of the practical variant. It nearly always
        succeeds, so that the result is exactly that of L-BFGS, and the paper's method only stands
        by to keep the guarantee. Pass False to run the paper's method itself.
"""


@dataclass(frozen=True, kw_only=True)
class RestartedSolver(AccumulativeSolver):
    """One that runs AR in rounds, each of which ends on a test of its last point."""

    quasi_newton: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("quasi_newton", self.quasi_newton)

    @property
    def _practical(self) -> type[Stages]:
        return QuasiNewtonStages if self.quasi_newton else PracticalStages
