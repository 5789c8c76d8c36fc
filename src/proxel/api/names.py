"""Solvers by name."""

import inspect
from collections import UserDict

from proxel import solvers
from proxel.caching import cached_property
from proxel.checks import check_choice
from proxel.core.problem import Problem
from proxel.core.solver import InnerSolver, Solver
from proxel.engine.plan import plan
from proxel.engine.plans import Job, Plan


def _named_solvers() -> dict[str, Solver]:
    """Each exported solver with its defaults, and each accelerator over each inner solver."""
    from proxel.solvers.accelerators.base import Accelerator

    kinds = [getattr(solvers, name) for name in solvers.__all__]
    kinds.remove(solvers.FromFunction)  # It is nothing without the user's function.
    accelerators = [kind for kind in kinds if issubclass(kind, Accelerator)]
    plain = [kind() for kind in kinds if not (kind in accelerators or inspect.isabstract(kind))]
    inner = [each for each in plain if isinstance(each, InnerSolver) and not each.is_baseline]
    accelerated = [accelerator(each) for accelerator in accelerators for each in inner]
    return {each.name: each for each in [*plain, solvers.ACACG(rule="act"), *accelerated]}


class _Named(UserDict[str, Solver]):
    """It imports every solver, so it is filled only when a call names one."""

    def __init__(self) -> None:
        pass

    @cached_property
    def data(self) -> dict[str, Solver]:  # type: ignore[override]
        return _named_solvers()


SOLVERS = _Named()


def check_solver(solver: Solver | str) -> None:
    is_default = isinstance(solver, str) and solver == "auto"
    if not (is_default or isinstance(solver, Solver)):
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
