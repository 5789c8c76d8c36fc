"""`proxel compare`."""

from pathlib import Path
from types import SimpleNamespace

from proxel.api.compare import compare
from proxel.api.names import check_solver
from proxel.cli.commands.shared import (
    columns_in_use,
    make_estimator,
    read_training_data,
    shows_progress,
)
from proxel.cli.reporting import NOT_CONVERGED, SUCCESS, check_output, print_json, say
from proxel.io.atomic import replacing
from proxel.plotting import plot, require_matplotlib


def run(flags: SimpleNamespace) -> int:
    solvers = [name.strip() for name in flags.solvers.split(",") if name.strip()]
    for name in solvers:
        check_solver(name)
    check_output(flags.plot, flags.data)
    if flags.plot:
        require_matplotlib()
        if (kind := Path(flags.plot).suffix[1:].lower()) not in ("png", "svg", "pdf"):
            raise ValueError(
                f"--plot needs a name that ends in .png, .svg or .pdf; got {flags.plot}."
            )
    data, notes = read_training_data(flags)
    problem = make_estimator(flags, data.task).sole_problem(
        columns_in_use(data)[0], data.y, data.weights
    )
    options = {name: getattr(flags, name) for name in ("tol", "max_iter", "max_time")}
    table = compare(
        problem, solvers, verbose=shows_progress(flags), random_state=flags.seed, **options
    )
    is_certified = all(result.success for result in table.results.values())
    if flags.as_json:
        print_json(
            {
                "success": is_certified,
                "task": data.task,
                "solvers": [row._asdict() for row in table],
                "notes": notes,
            }
        )
    else:
        say(f"Task: {data.task} of {data.encoding['target']!r} ({data.reason}).\n{table}")
    if flags.plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        plot(table, x=flags.against, ax=figure.subplots())
        with replacing(flags.plot) as stream:
            figure.savefig(stream, format=kind, dpi=150)
    return SUCCESS if is_certified else NOT_CONVERGED
