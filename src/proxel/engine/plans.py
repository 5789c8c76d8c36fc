"""What a plan consists of. `plan.py` makes them."""

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from proxel.core.solver import Solver

if TYPE_CHECKING:
    from proxel.margins.columns import FreeColumns

UNTIL_IT_ENDS = 10**9  # Iterations, for a solver that hands over by itself.


class Route(Enum):
    MOMENTS = "Newton steps on one Gram matrix of the columns"
    ROW_GRAM = "A factorisation of the Gram matrix of the rows"
    STRETCHES = "Newton steps on a copy of the columns that matter"
    PASSES = "Steps of a few passes each over the columns that matter"
    ROW_SPACE = "Solves in the span of the rows"


class Job(NamedTuple):
    """How many solutions are wanted on one matrix, and whether a route may find them."""

    solves: int = 1
    has_moments: bool = False
    may_share: bool = True


@dataclass(frozen=True)
class Plan:
    """It has a solver or a route. `free` are the unpenalised columns, for a route."""

    reason: str
    solver: Solver | None = None
    route: Route | None = None
    free: "FreeColumns | None" = None

    def __str__(self) -> str:
        if self.route:
            return f"{self.route.value}, because {self.reason}."
        assert self.solver
        return f"The solver {self.solver.name}, because {self.reason}."
