"""Run several solvers on one problem."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from proxel.api.names import resolve
from proxel.api.solve import solve
from proxel.arrays import Seed
from proxel.compiler import choice
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.docstrings import SOLVE_OPTIONS, documented
from proxel.exports import name_publicly

_WARM_UP_STEPS = 20  # Enough for Newton's method to finish most small problems.


class Row(NamedTuple):
    """One solver's line in a `Comparison`.

    Parameters
    ----------
    solver : str
        Its label.
    status : str
        Why it ended.
    seconds : float
        Its time, without compilation.
    passes, nit, fun, gap, residual : float
        As in `Result`.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, compare, losses, penalties
    >>> problem = LinearProblem(np.eye(2), [3.0, 1.0], losses.Squared(), penalties.L1(1.0))
    >>> table = compare(problem, ["ista", "fista"])
    >>> table[0].solver, table[0].status
    ('ista', 'converged')
    """

    solver: str
    status: str
    seconds: float
    passes: float
    nit: int
    fun: float
    gap: float | None
    residual: float


class Comparison(list[Row]):
    """A table with one row per solver. `pandas.DataFrame(table)` converts it.

    Attributes
    ----------
    results : dict of Result
        Each solver's result, by its label in the table.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, compare, losses, penalties
    >>> problem = LinearProblem(np.eye(2), [3.0, 1.0], losses.Squared(), penalties.L1(1.0))
    >>> table = compare(problem, ["ista", "fista"])
    >>> table.results["fista"].success
    True
    """

    def __init__(self) -> None:
        self.results: dict[str, Result] = {}

    def __repr__(self) -> str:
        formats = "", "", ".3f", ".1f", "d", ".10g", ".1e", ".1e"
        cells = [
            [
                "-" if value is None else format(value, spec)
                for value, spec in zip(row, formats, strict=True)
            ]
            for row in self
        ]
        lines = [list(Row._fields), *cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                (str.rjust if spec else str.ljust)(cell, width)
                for cell, width, spec in zip(line, widths, formats, strict=True)
            )
            for line in lines
        )


name_publicly(Row)
name_publicly(Comparison)


@documented(SOLVE_OPTIONS)
def compare(
    problem: Problem,
    solvers: Iterable[Solver | str] | Mapping[str, Solver | str],
    *,
    x0: object = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    verbose: bool | int = False,
    random_state: Seed = None,
) -> Comparison:
    """Solve one problem with several solvers, and tabulate the work that each took.

    Each solver first makes a short run that is not timed, so that the seconds leave out
    compilation. The limits apply to each solver separately.

    Parameters
    ----------
    problem : LinearProblem or FiniteSum
        What to minimise.
    solvers : iterable or mapping of str or Solver
        Names of solvers or objects from ``proxel.solvers``, or a mapping from labels to them.
    x0 : array-like or a nest of arrays, optional
        The start for every solver, shaped like ``Result.x``.

    Returns
    -------
    Comparison
        A list of named tuples with the fields ``solver``, ``status``, ``seconds``, ``passes``,
        ``nit``, ``fun``, ``gap`` and ``residual``. It prints as a table, `pandas.DataFrame`
        converts it, and `plot` draws it. Its attribute ``results`` maps each label to a `Result`.

    Raises
    ------
    ValueError
        Before any work, if one of the solvers cannot handle the problem.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, compare, losses, penalties
    >>> problem = LinearProblem(np.eye(2), [3.0, 0.5], losses.Squared(), penalties.L1(0.5))
    >>> table = compare(problem, ["ista", "fista"])
    >>> [(row.solver, row.status) for row in table]
    [('ista', 'converged'), ('fista', 'converged')]
    >>> table.results["fista"].x.round(2).tolist()
    [2.0, 0.0]
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a problem such as LinearProblem; got {problem!r}.")
    labelled = dict(solvers) if isinstance(solvers, Mapping) else _labelled(solvers)
    if not labelled:
        raise ValueError("solvers is empty.")
    for solver in labelled.values():
        resolve(solver, problem)
    table = Comparison()
    run = partial(solve, problem, x0=x0, tol=tol, max_time=max_time)
    for label, solver in labelled.items():
        with choice.timing():
            run(solver, max_iter=3)
            if solver == "auto":  # It certifies a solution by other kernels than an early point.
                run(solver, max_iter=_WARM_UP_STEPS)
            began = time.perf_counter()
            result = run(solver, max_iter=max_iter, verbose=verbose, random_state=random_state)
        figures = (getattr(result, name) for name in Row._fields[3:])
        table.append(Row(str(label), result.status.value, time.perf_counter() - began, *figures))
        table.results[str(label)] = result
    return table


def _labelled(solvers: Iterable[Solver | str] | Solver) -> dict[str, Solver | str]:
    labelled: dict[str, Solver | str] = {}
    for solver in [solvers] if isinstance(solvers, str | Solver) else solvers:
        name = solver.name if isinstance(solver, Solver) else str(solver)
        labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = solver
    return labelled
