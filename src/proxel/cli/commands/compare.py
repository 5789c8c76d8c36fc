"""`proxel compare`."""

from types import SimpleNamespace

from proxel.api.compare import compare
from proxel.api.names import check_solver
from proxel.cli.commands.objective import fit_arguments, make_estimator, set_strength
from proxel.cli.commands.pictures import check_picture, draw
from proxel.cli.commands.shared import (
    columns_in_use,
    read_training_data,
    shows_progress,
)
from proxel.cli.reporting import NOT_CONVERGED, SUCCESS, print_json, say


def run(flags: SimpleNamespace) -> int:
    solvers = [name.strip() for name in flags.solvers.split(",") if name.strip()]
    for name in solvers:
        check_solver(name)
    check_picture(flags.plot, flags.data)
    data, notes = read_training_data(flags)
    model = make_estimator(flags, data.task)
    set_strength(flags, model, data)
    problem = model.sole_problem(columns_in_use(data)[0], **fit_arguments(data))
    options = {name: getattr(flags, name) for name in ("tol", "max_iter", "max_time")}
    table = compare(
        problem, solvers, verbose=shows_progress(flags), random_state=flags.seed, **options
    )
    is_certified = all(result.success for result in table.results.values())
    if flags.plot:
        draw(flags.plot, [table], flags.against)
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
    return SUCCESS if is_certified else NOT_CONVERGED
