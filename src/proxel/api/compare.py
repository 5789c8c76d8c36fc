"""Run several solvers on one problem."""

import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from proxel.api.names import resolve
from proxel.api.solve import solve
from proxel.core.problem import Problem
from proxel.core.result import Result
from proxel.core.solver import Solver


class Row(NamedTuple):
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

    Attributes:
        results: Each solver's `Result`, by its name in the table.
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


def compare(
    problem: Problem,
    solvers: Iterable[Solver | str] | Mapping[str, Solver | str],
    *,
    x0: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    verbose: bool | int = False,
    random_state: Any = None,
) -> Comparison:
    """Solve `problem` with each of `solvers`, under the options of `solve`.

    A short run comes first, so that the seconds leave out compilation. `proxel.plot` draws the
    result.

    Args:
        solvers: Names or objects, or a mapping from labels to them.

    Raises:
        ValueError: Before any work, if one of the solvers cannot handle the problem.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a problem such as LinearProblem; got {problem!r}.")
    labelled = dict(solvers) if isinstance(solvers, Mapping) else _labelled(solvers)
    if not labelled:
        raise ValueError("solvers is empty.")
    for solver in labelled.values():
        resolve(solver, problem)
    table, options = Comparison(), {"x0": x0, "tol": tol, "max_time": max_time}
    for label, solver in labelled.items():
        solve(problem, solver, max_iter=3, **options)
        began = time.perf_counter()
        result = solve(
            problem,
            solver,
            max_iter=max_iter,
            verbose=verbose,
            random_state=random_state,
            **options,
        )
        figures = (getattr(result, name) for name in Row._fields[3:])
        table.append(Row(str(label), result.status.value, time.perf_counter() - began, *figures))
        table.results[str(label)] = result
    return table


def _labelled(solvers: Any) -> dict[str, Solver | str]:
    labelled: dict[str, Solver | str] = {}
    for solver in [solvers] if isinstance(solvers, str | Solver) else solvers:
        name = solver.name if isinstance(solver, Solver) else str(solver)
        labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = solver
    return labelled
