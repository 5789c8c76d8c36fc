"""The command line. Commands import the numerical stack when they run, so `--help` is quick."""

import click

import proxel
from proxel.cli import options
from proxel.cli.reporting import Commands, run_command


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 success, 2 bad input, 3 no convergence, 130 interrupted.",
)
@click.version_option(proxel.__version__, prog_name="proxel")
def main() -> None:
    """From a data file to a certified linear model."""


@main.command()
@options.data_file
@click.option("-o", "--output", metavar="MODEL", help="Where to write the model.")
@options.roles
@options.objective
@click.option(
    "--cv",
    type=click.IntRange(2),
    is_flag=False,
    flag_value=5,
    metavar="[FOLDS]",
    help="Choose the strength by cross-validation; 5 folds by default.",
)
@click.option(
    "--rule",
    type=click.Choice(["best", "1se"]),
    help="With --cv: the best strength (default), or the largest within a standard error of it.",
)
@click.option("--relax", is_flag=True, help="With --cv: try the relaxed Lasso too.")
@click.option("--plot", metavar="IMAGE", help="With --cv: draw its scores and the path.")
@options.summary
@click.option("--solver", default="auto", show_default=True, help="A name such as qning-miso.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit Parquet data on this Dask cluster.")
@options.budget
@options.reading
@options.as_json
def fit(**flags: object) -> None:
    """Fit a model to DATA: CSV, TSV, .xlsx, ARFF, LIBSVM, .npz, Parquet, or - for a pipe."""
    run_command("fit", flags)


@main.command()
@click.argument("model", type=click.Path(exists=True, dir_okay=False))
@options.as_json
def show(**flags: object) -> None:
    """Print the coefficients of MODEL by name, with the largest effect first."""
    run_command("show", flags)


@main.command()
@click.argument("model", type=click.Path(exists=True, dir_okay=False))
@options.data_file
@click.option("-o", "--output", metavar="CSV", help="Where to write; by default standard output.")
@click.option("--probabilities", "--proba", is_flag=True, help="Add each class's probability.")
@click.option(
    "--times",
    callback=options.numbers,
    metavar="TIMES",
    help="For a Cox model: add the survival at these times, such as 365,730.",
)
@click.option(
    "--keep", metavar="COLUMN", multiple=True, help="Copy a column, such as an ID. May be repeated."
)
@click.option(
    "--target", metavar="COLUMN", help="Score against this column; by default the model's."
)
@options.reading
@options.as_json
def predict(**flags: object) -> None:
    """Predict the rows of DATA with MODEL, and score them if DATA has the target."""
    run_command("predict", flags)


@main.command()
@options.data_file
@click.option(
    "--solvers",
    default="auto,svrg,catalyst-svrg,qning-miso",
    show_default=True,
    help="Names, separated by commas.",
)
@click.option("--plot", metavar="IMAGE", help="Draw the convergence to a .png, .svg or .pdf file.")
@click.option(
    "--against",
    type=click.Choice(["passes", "time"]),
    default="passes",
    show_default=True,
    help="The plot's horizontal axis.",
)
@options.roles
@options.objective
@options.budget
@options.reading
@options.as_json
def compare(**flags: object) -> None:
    """Race several solvers on the problem that `fit` would solve."""
    run_command("compare", flags)


@main.command("compile")
@click.option("--only", metavar="NAMES", help="Only these calls, such as Lasso,NMF,minimize.")
@click.option("--layouts", metavar="NAMES", help="Only some of c, fortran, csr and csc.")
@click.option("--float32", is_flag=True, help="Also for float32 data.")
@click.option("--solvers", metavar="NAMES", help="Also for these solvers, such as qning-miso,saga.")
@options.as_json
def compile_kernels(**flags: object) -> None:
    """Compile the kernels of default calls now, so that later processes only load them."""
    run_command("compile", flags)
