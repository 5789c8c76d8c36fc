"""Solvers by name."""

import inspect

from proxel import solvers
from proxel.api.auto import choose
from proxel.checks import check_choice
from proxel.core.problem import Problem
from proxel.core.solver import InnerSolver, Solver
from proxel.solvers.accelerators.base import Accelerator


def _named_solvers() -> dict[str, Solver]:
    """Each exported solver with its defaults, and each accelerator over each inner solver."""
    kinds = [getattr(solvers, name) for name in solvers.__all__]
    accelerators = [kind for kind in kinds if issubclass(kind, Accelerator)]
    plain = [kind() for kind in kinds if not (kind in accelerators or inspect.isabstract(kind))]
    inner = [each for each in plain if isinstance(each, InnerSolver) and not each.is_baseline]
    accelerated = [accelerator(each) for accelerator in accelerators for each in inner]
    return {each.name: each for each in [*plain, solvers.ACACG(rule="act"), *accelerated]}


SOLVERS = _named_solvers()


def check_solver(solver: Solver | str) -> None:
    if not isinstance(solver, Solver):
        check_choice("solver", solver, ["auto", *SOLVERS])


def resolve(solver: Solver | str, problem: Problem) -> Solver:
    """The solver that will run. Raises ValueError if it cannot handle `problem`."""
    check_solver(solver)
    if isinstance(solver, str):
        solver = choose(problem) if solver == "auto" else SOLVERS[solver]
    if objection := solver.objection(problem):
        able = [name for name, other in SOLVERS.items() if not other.objection(problem)]
        raise ValueError(
            f"Solver {solver.name!r} cannot solve this problem: {objection}. "
            f"" + (f"These can: auto, {', '.join(able)}." if able else "No solver can.")
        )
    return solver
