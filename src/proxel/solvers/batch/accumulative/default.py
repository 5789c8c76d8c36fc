"""NASCAR as `auto` runs it on a function. Only the report of what ran is different."""

from dataclasses import dataclass

from proxel.core.problem import Point
from proxel.solvers.batch.accumulative.nascar import NASCAR
from proxel.solvers.batch.accumulative.quasi_newton import QuasiNewtonStages
from proxel.solvers.batch.accumulative.stages import Exit, Stages, Steps, Subproblem
from proxel.solvers.batch.lbfgs import LBFGS


class _ReportingStages(QuasiNewtonStages):
    def subroutine(
        self, subproblem: Subproblem, done: Exit | None, warm: Point | None
    ) -> Steps[tuple[Point, bool]]:
        if self.objective.ran[-1] != NASCAR.name:
            self.objective.ran.append(NASCAR.name)
        return super().subroutine(subproblem, done, warm)


@dataclass(frozen=True, kw_only=True)
class DefaultNASCAR(NASCAR):
    """Until it needs AR, its iterates are those of `LBFGS`, and `Result.solver` says so."""

    name = LBFGS.name

    @property
    def _practical(self) -> type[Stages]:
        return _ReportingStages
