"""What AR, SCAR and NASCAR share: their options, and the target that their schedules need."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from proxel.checks import check_choice, check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import Solver
from proxel.solvers.batch.accumulative.practical import PracticalStages
from proxel.solvers.batch.accumulative.stages import Stages, Steps
from proxel.tolerances import EPS

ACCUMULATIVE_OPTIONS = """
    variant : {"practical", "printed"}, default="practical"
        ``"printed"`` runs the paper's schedules, which need far more gradients. ``"practical"`` has
        a faster subroutine, and leaves subproblems early.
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
        return 2000 if self.variant == "practical" else 2_000_000

    needs: ClassVar[tuple[Capability, ...]] = Capability.SUM, Capability.GRADIENT

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        kind = PracticalStages if self.variant == "practical" else Stages
        stages = kind(start, objective.known_smoothness or self.L)
        point, target = start, objective.residual_goal()
        # The target is the tolerance itself, unless the certificate is not a gradient norm.
        while residual := stages.residual(point):
            target = max(min(target, residual / 2), EPS * residual) if target else 1e-3 * residual
            point = yield from self.reach(stages, point, target)
            yield point
            target = objective.residual_goal()

    @abstractmethod
    def reach(self, stages: Stages, start: Point, target: float) -> Steps[Point]:
        """Return a point whose residual is at most `target`."""
