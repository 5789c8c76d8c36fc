"""The base of a solver that changes how another one runs."""

from dataclasses import dataclass

from proxel.core.problem import Problem
from proxel.core.solver import Solver


@dataclass(frozen=True)
class Wrapper(Solver):
    """It has the name, the patience and the objections of `inner`."""

    inner: Solver

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def patience(self) -> int:
        return self.inner.patience

    def objection(self, problem: Problem) -> str | None:
        return self.inner.objection(problem)
