"""Solvers by name."""

from proxel import solvers
from proxel.api.auto import choose
from proxel.core.checks import check_choice
from proxel.core.problem import Problem
from proxel.core.solver import InnerSolver, Solver

_PLAIN: list[Solver] = [
    solvers.ISTA(),
    solvers.CD(),
    solvers.SAG(),
    solvers.SAGA(),
    solvers.SVRG(),
    solvers.MISO(),
    solvers.SDCA(),
    solvers.NonconvexSAGA(),
    solvers.NonconvexSVRG(),
    solvers.FISTA(),
    solvers.LBFGS(),
    solvers.Newton(),
    solvers.WorkingSet(),
    solvers.Alternating(),
    solvers.LowRankSteps(),
    solvers.AR(),
    solvers.SCAR(),
    solvers.NASCAR(),
    solvers.ACACG(),
    solvers.ACACG(rule="act"),
    solvers.AG(),
    solvers.NCFISTA(),
    solvers.AdapNCFISTA(),
    solvers.MAPG(),
    solvers.NMAPG(),
    solvers.UPFAG(),
]
_ACCELERATED: list[Solver] = [
    accelerator(inner)
    for accelerator in (solvers.Catalyst, solvers.QNing, solvers.FourWD)
    for inner in _PLAIN
    if isinstance(inner, InnerSolver) and not inner.is_baseline
]
SOLVERS = {solver.name: solver for solver in _PLAIN + _ACCELERATED}


def check_solver(solver: Solver | str) -> None:
    if not isinstance(solver, Solver):
        check_choice("solver", solver, ["auto", *SOLVERS])


def resolve(solver: Solver | str, problem: Problem) -> Solver:
    """The solver that will run. Raises ValueError if it cannot handle `problem`."""
    check_solver(solver)
    if own := problem._own_solver(solver if isinstance(solver, str) else solver.name):
        return own
    if solver == "auto":
        return choose(problem)
    solver = SOLVERS[solver] if isinstance(solver, str) else solver
    if objection := solver.objection(problem):
        able = [
            name
            for name, other in SOLVERS.items()
            if problem._own_solver(name) or not other.objection(problem)
        ]
        raise ValueError(
            f"Solver {solver.name!r} cannot solve this problem: {problem._setting}{objection}. "
            f"These can: auto, {', '.join(able)}."
        )
    return solver
