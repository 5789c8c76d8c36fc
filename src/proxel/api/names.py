"""Solvers by name."""

import inspect

from proxel import solvers
from proxel.checks import check_choice
from proxel.core.problem import Problem
from proxel.core.solver import InnerSolver, Solver
from proxel.engine.plan import Job, Plan, plan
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


def resolve(solver: Solver | str, problem: Problem, job: Job = Job()) -> Plan:  # noqa: B008
    """What will run. Raises ValueError if the solver cannot handle `problem`."""
    check_solver(solver)
    if solver == "auto":
        chosen = plan(problem, job)
    else:
        chosen = Plan("it was asked for", SOLVERS[solver] if isinstance(solver, str) else solver)
    if chosen.solver and (objection := chosen.solver.objection(problem)):
        able = [name for name, other in SOLVERS.items() if not other.objection(problem)]
        advice = f"These can: auto, {', '.join(able)}." if able else "No solver can."
        raise ValueError(
            f"Solver {chosen.solver.name!r} cannot solve this problem: {objection}. {advice}"
        )
    return chosen
